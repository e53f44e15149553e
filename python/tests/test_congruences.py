"""Lattices of one congruence: moments by characters, and sums in middle dimensions."""

import math
import random

import numpy as np
import pytest
import sympy
import thetasum
from thetasum import Lattice


@pytest.mark.parametrize("scale", [0.3, 2, 6])
@pytest.mark.parametrize(("row", "modulus"), [([1, 5, 12, 7], 29), ([6, 10, 4, 0], 28), ([2, 1, 1, 3], 4)])
def test_moments_by_characters_match_a_box_scan(row, modulus, scale):
    for center in np.zeros(4), np.array([0.5, -1.5, 2.25, 0.6]), np.array([1000.3, 0, -0.2, 0.1]):
        box = np.indices((25,) * 4).reshape(4, -1).T - 12 + np.round(center)
        box = box[box @ row % modulus == 0]
        weights = np.exp(-scale * ((box - center) ** 2).sum(axis=1))
        chances = weights[weights > 0] / weights.sum()
        box = box[weights > 0]
        found = Lattice.kernel([row], modulus).moments(center, scale=scale, method="integral")
        assert (found.status, found.method, found.mode_proved) == ("bounded", "integral", True)
        assert (abs(found.mean - center - chances @ (box - center)) <= found.mean_error + 1e-12).all()
        assert found.mean_error.max() < 1e-5
        assert np.allclose(found.covariance, np.cov(box.T, aweights=chances, bias=True), atol=1e-8)
        assert abs(found.entropy + chances @ np.log(chances + 1e-320)) <= found.entropy_error + 1e-12
        assert found.mode_probability == pytest.approx(chances.max(), rel=1e-7)
        assert found.mode @ row % modulus == 0


def test_characters_decline_what_they_cannot_do_and_auto_goes_on():
    narrow = {"center": [0.1, 1, 0, 0], "scale": 60}
    for lattice, given in (Lattice.kernel([[1, 5, 12, 7]], 101), narrow), (Lattice.named("A2"), {}):
        assert lattice.moments(method="integral", allow_unresolved=True, **given).status == "unresolved"
        assert lattice.moments(**given).status == "bounded"


def random_congruence(n, planted):
    """The modulus has ten bits for each unknown. The dual lattice may hold a vector that matters."""
    rng = random.Random(n)
    modulus = sympy.nextprime(2 ** (10 * n))
    row = [rng.randrange(modulus) for _ in range(n)]
    if planted:
        row = [round(rng.gauss(0, planted / math.sqrt(n)) * modulus / 1024) + (x >> 40) for x in row]
    return Lattice.kernel([row], modulus), math.sqrt(sum((1024 * x / modulus) ** 2 for x in row))


@pytest.mark.parametrize("planted", [0, 0.85])
def test_a_wide_sum_in_a_middle_dimension_is_the_volume_and_the_short_dual_vectors(planted):
    lattice, length = random_congruence(84, planted)
    theta = lattice.theta(
        width=1.5 * 1024, seed=1, **({"time_limit": 3, "allow_unresolved": True} if planted else {})
    )
    excess = 2 * math.exp(-math.pi * (1.5 * length) ** 2)
    assert (excess > 4e-3) == bool(planted)
    assert theta.log_lower <= 84 * math.log(1.5) + math.log1p(excess) <= theta.log_upper


def test_a_run_that_fails_its_checks_shows_its_statistical_interval_apart():
    lattice, _ = random_congruence(100, 0)
    theta = lattice.theta(width=1.5 * 1024, method="walk", rel_tol=1e-7, seed=1, allow_unresolved=True)
    lower, upper = theta.unconfirmed_log_interval
    assert theta.status == "unresolved" and theta.log_upper - theta.log_lower > 5
    assert upper - lower < 0.01 and abs(lower - 100 * math.log(1.5)) < 0.01
    assert "unconfirmed" in repr(theta)
    assert thetasum.from_json(theta.to_json()).unconfirmed_log_interval == [lower, upper]
    assert Lattice.named("E8").theta().unconfirmed_log_interval is None
