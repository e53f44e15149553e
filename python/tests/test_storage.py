import json
import pickle
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import thetasum
from thetasum import DiscreteGaussian, Lattice, RiemannTheta

STORED = Path(__file__).parent / "stored"
ADDED_SINCE_FORMAT_1 = {
    "unconfirmed_log_interval",
    "variances",
    "candidates",
    "coefficients",
    "failure_rate",
    "failure_lower",
    "failure_upper",
    "distances",
    "mahalanobis2",
    "ratio",
    "trellis_states",
    "structure",
    "precise",
    "precise_error",
}


def lattices():
    return [
        Lattice.from_gram([[2, Fraction(1, 3)], [Fraction(1, 3), 3]]),
        Lattice.from_covariance([[0.3, 0.1], [0.1, 0.2]]),
        Lattice.from_basis([[2**100, 2**100 + 1], [2**100 - 1, 2**100]]),
        Lattice.from_factor([1.0, 2.0], Fraction(7, 3)),
        Lattice.kernel([1, 2], 5),
        Lattice.named("D2"),
    ]


def answers():
    lattice = Lattice.named("Z2")
    return [
        lattice.theta(scale=1e6, center=[0.5, 0]),
        lattice.theta(np.eye(2) / 3),
        lattice.inspect(),
        lattice.curve(1, 2, 3),
        lattice.sample(3, seed=1),
        lattice.moments(),
        lattice.distance([0.1, 0.7]),
        lattice.short_vectors(2),
        lattice.smoothing(0.01),
        lattice.series(2),
        thetasum.riemann_theta([[0.1], [300j]], [[1j]]),
    ]


def more_answers():
    lattice, centers = Lattice.from_gram([[2, 1], [1, 3]]), np.eye(2) / 3
    return [
        lattice.gradient([0.1, 0.2]),
        lattice.tail(5),
        lattice.divergence(other_scale=2),
        Lattice.named("Z2").success_rate(),
        lattice.moments(centers),
        lattice.distance(centers, count=2),
        lattice.theta(phase=centers),
        thetasum.integer_least_squares(centers, np.eye(2), mean=True),
    ]


def latest_kinds():
    lattice, covariance = Lattice.from_basis([[2, 1], [1, 3]]), [[0.5, 0.1], [0.1, 0.025]]
    return [
        lattice.points(5, center=[0.5, 0]),
        lattice.series(6, center=[0.5, 0]),
        lattice.distance([4.2, 1]),
        lattice.success_rate(sigma=0.01, seed=1),
        thetasum.fix([10, 7.1], covariance, real=1),
        thetasum.fix([[10, 7.1], [10, 7.5]], covariance, real=1),
        Lattice.named("Z1").sample(2, sigma=0.01, secure=True),
        RiemannTheta([[1j]]).log_hessian([[0.1], [300j]]),
    ]


def others():
    return [
        DiscreteGaussian(lattices()[0], [0.5, Fraction(1, 3)], sigma=2, random_state=1),
        RiemannTheta([[0.5 + 1j]]),
    ]


def assert_same(found, expected):
    """Whole, and equal apart from the clock and a fresh seed, and from rounding in another release."""
    assert type(found) is type(expected)
    if isinstance(expected, Lattice):
        assert found.theta([0.1, 0.2]).value == pytest.approx(expected.theta([0.1, 0.2]).value, rel=1e-12)
    elif isinstance(expected, DiscreteGaussian):
        np.testing.assert_array_equal(found.rvs(9), expected.rvs(9))
    elif isinstance(expected, thetasum.Fixes):
        for own, other in zip(found.answers, expected.answers, strict=True):
            assert_same(own, other)
    elif isinstance(expected, RiemannTheta):
        assert complex(found(0.1)) == pytest.approx(complex(expected(0.1)))
    else:
        for name in type(expected).__annotations__.keys() - {
            "expected_seconds",
            "theta_test",
            "theta_bounds",
            "reduction",
        }:
            if name in ADDED_SINCE_FORMAT_1 and name not in found._fields:
                assert getattr(found, name) is None or np.size(getattr(found, name)) == 0
                continue
            # Another release may choose another method.
            other = found._fields.get(name) if name in ("method", "methods") else getattr(expected, name)
            own, other = np.asarray(getattr(found, name)), np.asarray(other)
            assert (
                np.allclose(own, other, atol=1e-9) if other.dtype.kind in "fc" else np.array_equal(own, other)
            ), name
        assert found.status == expected.status and repr(found)


def test_everything_pickles_and_answers_survive_json():
    for thing in lattices() + answers() + others():
        assert_same(pickle.loads(pickle.dumps(thing)), thing)
    for answer in answers():
        assert_same(thetasum.from_json(answer.to_json()), answer)
    error = pickle.loads(pickle.dumps(thetasum.UnresolvedError(answers()[0])))
    assert error.answer.log_value == answers()[0].log_value


def test_what_format_1_stored_still_opens():
    """These two files are never regenerated: a new format adds new ones."""
    for found, expected in zip(
        pickle.loads((STORED / "format1.pickle").read_bytes()), lattices() + answers() + others(), strict=True
    ):
        assert_same(found, expected)
    for line, expected in zip((STORED / "format1.jsonl").read_text().splitlines(), answers(), strict=True):
        assert_same(thetasum.from_json(line), expected)


def test_the_other_kinds_that_format_1_stored_still_open():
    lines = (STORED / "format1-more.jsonl").read_text().splitlines()
    for stored in pickle.loads((STORED / "format1-more.pickle").read_bytes()), map(thetasum.from_json, lines):
        for found, expected in zip(stored, more_answers(), strict=True):
            assert_same(found, expected)


def test_points_fixes_and_secure_draws_of_format_1_still_open():
    lines = (STORED / "format1-fixes.jsonl").read_text().splitlines()
    *pickled, noise, wide = pickle.loads((STORED / "format1-fixes.pickle").read_bytes())
    for stored in pickled, map(thetasum.from_json, lines):
        for found, expected in zip(stored, latest_kinds(), strict=True):
            assert_same(found, expected)
    with pytest.raises(ValueError, match="secure"):
        noise.rvs(random_state=1)
    assert thetasum.from_json(wide.to_json()).points.tolist() == wide.points.tolist()
    assert abs(wide.points).max() > 2**90


def test_a_later_format_is_refused():
    with pytest.raises(ValueError, match="newer release"):
        thetasum.from_json(answers()[0].to_json().replace('"format_version": 1', '"format_version": 999'))
    with pytest.raises(ValueError, match="newer release"):
        Lattice.named("Z1").__setstate__(Lattice.named("Z1").__getstate__() | {"format_version": 999})


@pytest.mark.parametrize(
    "line", (STORED / "format1-command.jsonl").read_text().splitlines(), ids=lambda line: line[27:40]
)
def test_what_the_command_wrote_opens_also_after_a_time_out(line):
    answer = thetasum.from_json(line)
    assert answer.status == json.loads(line)["status"] and repr(pickle.loads(pickle.dumps(answer)))
    assert thetasum.from_json(answer.to_json()).to_json() == answer.to_json()
    if isinstance(answer, thetasum.Theta):
        assert thetasum.combine([answer], allow_unresolved=True).log_upper == np.inf
