"""Exact draws, cosets, ellipsoids, tails, divergences and families, against sums over boxes."""

import itertools
import pickle

import mpmath
import numpy as np
import pytest
from scipy.special import logsumexp, softmax
from scipy.stats import chi2
from thetasum import DiscreteGaussian, Lattice, RandomKernel, UnresolvedError

BOX = np.array(list(itertools.product(range(-14, 15), repeat=3)))
EQUATIONS = np.array([[2, 3, 4], [0, 6, 2]])
SHAPE = np.array([[3.0, 1.25, 0.5], [1.25, 2.0, -0.5], [0.5, -0.5, 4.0]])


def p_value(points, support, law):
    common = law * len(points) >= 10
    seen = np.array([(points == x).all(1).sum() for x in support[common]])
    seen, due = np.r_[seen, len(points) - seen.sum()], len(points) * np.r_[law[common], law[~common].sum()]
    return chi2.sf(((seen - due) ** 2 / np.maximum(due, 5)).sum(), len(seen) - 1)


@pytest.mark.parametrize("method", ["enumerate", "rejection", "trellis"])
def test_exact_draws_follow_the_law(method):
    center, inside = np.array([0.3, -1.2, 0.5]), BOX[(BOX @ EQUATIONS.T % 8 == 0).all(1)]
    squares = ((inside - center) ** 2).sum(1)
    samples = Lattice.kernel(EQUATIONS, 8).sample(
        40_000, center=center, sigma=1.5, tv=2.0**-256, method=method, seed=1
    )
    assert samples.tv_bound <= 2.0**-256 and samples.method == method
    assert p_value(samples.points, inside, softmax(-squares / 4.5)) > 1e-4
    assert p_value(samples.points, inside, softmax(-squares / 4.8)) < 1e-4


def test_exact_draws_about_many_centers_and_at_any_width():
    rng = np.random.default_rng(1)
    basis = 9 * np.eye(70, dtype=int) + rng.integers(-1, 2, (70, 70))
    centers = rng.uniform(0, 1e4, (400, 70))
    samples = Lattice.from_basis(basis).sample(center=centers, sigma=30, tv=2.0**-128, seed=1)
    assert samples.tv_bound <= 2.0**-128 and (samples.points[:, 0] - centers).std() == pytest.approx(
        30, rel=0.02
    )
    wide = Lattice.from_gram([[2, 1], [1, 2]]).sample(20_000, sigma=1e10, tv=1e-30, seed=1).points
    assert (
        wide[:, 0].std() == pytest.approx(1e10 * np.sqrt(2 / 3), rel=0.02)
        and abs((wide % 2).mean() - 0.5) < 0.01
    )


@pytest.mark.parametrize(("modulus", "sigma"), [(3329, 2000), (64, 40), (12, 4)])
def test_wide_cosets_need_no_reduced_basis(modulus, sigma):
    rng = np.random.default_rng(2)
    equations = rng.integers(0, modulus, (3 if sigma < 10 else 40, 80)) * (1 + np.arange(80) % 2)
    syndrome, center = equations @ rng.integers(0, 9, 80) % modulus, rng.uniform(-1e6, 1e6, 80)
    points = (
        Lattice.kernel(equations, modulus)
        .sample(3000, center=center, sigma=sigma, syndrome=syndrome, seed=1)
        .points
    )
    assert not ((points @ equations.T - syndrome) % modulus).any()
    assert (
        np.allclose((points - center).std(0), sigma, rtol=0.07)
        and np.abs((points - center).mean(0)).max() < 0.09 * sigma
    )


@pytest.mark.parametrize(("modulus", "syndrome"), [(8, [0, 0]), (8, [5, 4]), (None, [0, 0]), (None, [9, 8])])
def test_cosets_and_ellipsoids_match_a_box(modulus, syndrome):
    lattice, gaps = Lattice.kernel(EQUATIONS, modulus), BOX @ EQUATIONS.T - syndrome
    inside = BOX[~(gaps % modulus if modulus else gaps).any(1)]
    center = np.array([0.25, -1.5, 0.75]) if modulus else inside[0] + (inside[1] - inside[0]) * 0.75
    for keywords, form in ({"sigma": 1.5}, np.eye(3) / 4.5), ({"ellipsoid": SHAPE}, np.linalg.inv(2 * SHAPE)):
        keywords |= {"center": center, "syndrome": syndrome}
        exponents = -((inside - center) @ form * (inside - center)).sum(1)
        assert lattice.theta(**keywords).log_value == pytest.approx(logsumexp(exponents), abs=1e-8)
        moments, law = lattice.moments(**keywords), softmax(exponents)
        assert (
            np.allclose(moments.mean, law @ inside, atol=1e-7)
            and (moments.mode == inside[law.argmax()]).all()
        )
        assert np.allclose(moments.covariance, np.cov(inside.T, aweights=law, bias=True), atol=1e-6)
        frozen = pickle.loads(pickle.dumps(DiscreteGaussian(lattice, **keywords)))
        assert np.allclose(frozen.pmf(inside[law > 1e-3]), law[law > 1e-3]) and frozen.pmf(inside[0] + 1) == 0
        batch = lattice.sample(5000, **keywords | {"center": [center] * 2}, seed=1).points.reshape(-1, 3)
        assert min(p_value(points, inside, law) for points in (frozen.rvs(10_000, 1), batch)) > 1e-4
    assert (lattice.distance(**keywords).closest == inside[law.argmax()]).all()


def test_an_unsolvable_syndrome_is_an_error():
    for modulus in 8, None:
        with pytest.raises(ValueError, match="no integer solution"):
            Lattice.kernel(EQUATIONS, modulus).theta(syndrome=[0, 1])


@pytest.mark.parametrize("method", ["auto", "enumerate", "trellis", "walk"])
def test_tails_match_a_box_and_leave_out_the_rim(method):
    inside = BOX[BOX.sum(1) % 2 == 0]
    for center, norm2 in ([0, 0, 0], 2), ([1, 0, 0], 61), ([0, 0, 0], 0), ([0.5, 0.25, 0], 40):
        if method == "trellis" and center[0] == 0.5:
            continue
        squares = ((inside - center) ** 2).sum(1)
        truth = logsumexp(-squares[squares > norm2] / 2) - logsumexp(-squares / 2)
        found = Lattice.named("D3").tail(norm2, center, sigma=1, method=method, seed=1)
        assert found.log_lower - 1e-13 <= truth <= found.log_upper + 1e-13
        assert found.log_upper - found.log_lower < (0.11 if method == "walk" else 1e-9)


@pytest.mark.parametrize("root", [10**9, 10**10, 10**15])
def test_a_tail_that_rounding_would_swamp_is_declined_with_its_bound(root):
    found = Lattice.named("Z1").tail(root**2, scale=1, allow_unresolved=True)
    assert found.status == "unresolved" and "rounding" in found.reason
    assert found.log_lower <= -((root + 1) ** 2) <= found.log_upper < -0.99 * root**2


def test_a_tail_far_above_the_smoothing_parameter_is_that_of_chi_squared():
    basis = 9 * np.eye(100) + np.random.default_rng(3).integers(-1, 2, (100, 100))
    found = Lattice.from_basis(basis).tail(3e5, np.full(100, 0.3), sigma=30, seed=1)
    assert found.status == "estimated" and found.log_lower <= chi2.logsf(3e5 / 900, 100) <= found.log_upper


@pytest.mark.parametrize("order", [0.5, 1, 2, 30])
@pytest.mark.parametrize(
    ("sigma", "shift", "ratio"), [(0.3, 1e-15, 1), (0.8, 0.2, 1.01), (4, 1e-30, 1), (4, 0, 1 + 2**-40)]
)
def test_divergences_keep_their_digits(order, sigma, shift, ratio):
    with mpmath.workdps(130):
        k = [mpmath.mpf(k) for k in range(-120, 121)]
        own, other = (
            np.array([mpmath.exp(-(((x - c) / s) ** 2) / 2) for x in k])
            for c, s in ((0, sigma), (shift, sigma * ratio))
        )
        own, other = own / own.sum(), other / other.sum()
        terms = [
            p * mpmath.log(p / q) if order == 1 else p**order * q ** (1 - order)
            for p, q in zip(own, other, strict=True)
        ]
        truth = 5 * float(sum(terms) if order == 1 else mpmath.log(sum(terms)) / (order - 1))
    laws = {"sigma": mpmath.mpf(sigma), "other_sigma": mpmath.mpf(sigma * ratio), "other_center": [shift] * 5}
    for lattice in Lattice.named("Z5"), Lattice.from_gram(np.eye(5)):
        found = lattice.divergence(order=order, **laws)
        assert (
            found.lower <= truth * (1 + 1e-15) and truth * (1 - 1e-15) <= found.upper <= found.lower * 1.002
        )


def test_a_divergence_may_be_zero_or_infinite():
    assert Lattice.named("E8").divergence(sigma=1, other_scale=0.5).value == 0
    assert Lattice.named("E8").divergence(sigma=2, other_sigma=1, order=2).lower == np.inf


@pytest.mark.parametrize("modulus", [101, 64])
def test_a_family_holds_nearly_all_of_its_lattices(modulus):
    rng, family, options = np.random.default_rng(4), RandomKernel(5, 10, modulus), {"confidence": 0.8}
    eta, count = family.smoothing(1e-12, **options), family.short_vectors(300, **options)
    sums = [family.theta(sigma=sigma, nonzero=True, **options) for sigma in (1, 6)]
    # Modulo a power of two, many of these small systems are singular, so the family is more spread out.
    spread = 1 if modulus == 101 else 3
    assert eta.width_upper < 4 * spread * eta.width_lower and "family" in eta.notes[0]
    assert sums[1].log_upper < sums[1].log_lower + spread
    held = []
    for _ in range(30):
        lattice = Lattice.kernel(rng.integers(0, modulus, (5, 10)), modulus)
        own = [lattice.theta(sigma=sigma, nonzero=True, rel_tol=1e-2).log_value for sigma in (1, 6)]
        held.append(
            [
                eta.width_lower <= lattice.smoothing(1e-12, rel_tol=1e-2).width <= eta.width_upper,
                count.count_lower <= lattice.short_vectors(300).count_lower <= count.count_upper,
                *(sum_.log_lower <= log <= sum_.log_upper for sum_, log in zip(sums, own, strict=True)),
            ]
        )
    assert np.mean(held, axis=0).min() >= 0.8


def test_smoothing_stops_at_its_bounds_and_points_to_the_family():
    rng = np.random.default_rng(5)
    lattice = Lattice.kernel(rng.integers(0, 3329, (20, 40)), 3329)
    eta, family = lattice.smoothing(2.0**-128, rel_tol=0.05), RandomKernel(20, 40, 3329).smoothing(2.0**-128)
    assert (
        family.width_lower
        < eta.width_lower
        < eta.width_upper
        < min(family.width_upper * 1.1, eta.width_lower * 1.11)
    )
    with pytest.raises(UnresolvedError, match="random_kernel"):
        Lattice.kernel(rng.integers(0, 3329, (100, 200)), 3329).smoothing(2.0**-128, time_limit=0.2)
