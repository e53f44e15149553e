"""Leading axes as batches, and integer least squares."""

import itertools
import pickle
import subprocess
from pathlib import Path

import numpy as np
import pytest
import thetasum
from thetasum import Lattice, integer_least_squares
from workloads import ambiguities

GRAM = np.array([[2.0, 0.7, 0.1], [0.7, 1.5, -0.4], [0.1, -0.4, 1.1]])
CENTERS = np.random.default_rng(1).uniform(-5, 5, (4, 2, 3))


def test_leading_axes_give_the_single_answers():
    lattice = Lattice.from_gram(GRAM)
    moments, distance = lattice.moments(CENTERS), lattice.distance(CENTERS, count=3)
    for name in "mean", "mean_error", "covariance", "entropy", "mode", "mode_probability":
        np.testing.assert_array_equal(
            getattr(moments, name)[3, 1], getattr(lattice.moments(CENTERS[3, 1]), name)
        )
    for name in "lower", "upper", "closest", "exact", "candidates", "distances":
        np.testing.assert_array_equal(
            getattr(distance, name)[3, 1], getattr(lattice.distance(CENTERS[3, 1], count=3), name)
        )
    points = lattice.sample(2000, center=CENTERS, seed=1).points
    assert points.shape == (4, 2, 2000, 3) and points.dtype == distance.closest.dtype == np.int64
    assert np.abs(points.mean(axis=2) - moments.mean).max() < 0.08
    assert (
        lattice.moments(np.zeros((0, 3))).mean.shape
        == lattice.distance(np.zeros((0, 3))).closest.shape
        == (0, 3)
    )


def test_batches_are_saved_whole():
    lattice = Lattice.from_covariance(GRAM)
    centers = np.concatenate([CENTERS[0], np.ones((1, 3))])
    for answer in (
        lattice.moments(CENTERS),
        lattice.distance(centers, count=2),
        integer_least_squares([1, 1, 1], GRAM, mean=True),
    ):
        for copy in pickle.loads(pickle.dumps(answer)), thetasum.from_json(answer.to_json()):
            assert copy == answer and repr(copy)
            for name in type(answer).__annotations__:
                np.testing.assert_array_equal(getattr(copy, name), getattr(answer, name), name)
    command = [
        Path(__file__).parents[2] / "target/debug/thetasum",
        "theta",
        "--gram",
        "2",
        "--centers",
        "0,0.5",
        "--json",
    ]
    saved = thetasum.from_json(subprocess.run(command, capture_output=True).stdout)
    np.testing.assert_allclose(
        [answer.value for answer in saved.answers], Lattice.from_gram([[2]]).theta([0, 0.5]).value
    )


def test_integer_least_squares_matches_a_box_scan_and_broadcasts():
    covariances = np.array([GRAM / 9, GRAM / 4])
    found = integer_least_squares(CENTERS, covariances, mean=True)
    for i, j in np.ndindex(4, 2):
        points = np.round(CENTERS[i, j]) + list(itertools.product(range(-6, 7), repeat=3))
        gaps = points - CENTERS[i, j]
        norms = (gaps @ np.linalg.inv(covariances[j]) * gaps).sum(axis=1)
        best = np.argsort(norms)[:2]
        np.testing.assert_array_equal(found.candidates[i, j], points[best])
        np.testing.assert_allclose(
            [*found.mahalanobis2[i, j], found.ratio[i, j]], [*norms[best], norms[best[1]] / norms[best[0]]]
        )
        np.testing.assert_allclose(found.mean[i, j], np.average(points, axis=0, weights=np.exp(-norms / 2)))
    np.testing.assert_array_equal(
        integer_least_squares(CENTERS, covariances[0]).candidates[:, 0], found.candidates[:, 0]
    )
    assert integer_least_squares([2**70, "1/3"], np.eye(2)).closest.tolist() == [2**70, 0]
    with pytest.raises(ValueError, match=r"item 1 .*positive definite"):
        integer_least_squares(CENTERS[0], [GRAM, -GRAM])


@pytest.mark.parametrize(
    ("n", "code_noise", "ionosphere"), [(12, 0.25, 0.002), (30, 0.6, 0.3), (120, 0.25, 0.002)]
)
def test_epochs_agree_with_a_lattice_for_each(n, code_noise, ionosphere):
    rng = np.random.default_rng(n)
    centers, covariances = zip(*(ambiguities(n, code_noise, ionosphere, rng) for _ in range(4)), strict=True)
    found = integer_least_squares(np.array(centers), np.array(covariances))
    for k in range(4):
        gaps = found.candidates[k] - centers[k]
        np.testing.assert_allclose(
            found.mahalanobis2[k], (gaps * np.linalg.solve(covariances[k], gaps.T).T).sum(axis=1), 1e-6
        )
        np.testing.assert_array_equal(
            found.candidates[k],
            Lattice.from_covariance(covariances[k]).distance(centers[k], count=2).candidates,
        )
