"""Draws of any width, secure draws, and the distribution function, against moments and sums in mpmath."""

import math
import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy import stats
from thetasum import DiscreteGaussian, Lattice, from_json

Z1 = Lattice.named("Z1")


def low_bits_misfit(integers):
    """The p-value of the last 4 bits being uniform."""
    return stats.chisquare(np.bincount([x % 16 for x in integers], minlength=16)).pvalue


@pytest.mark.parametrize("sigma", [2**33, 2**41, 1e50, 2**128, 10**400])
def test_wide_draws_are_right_in_their_high_and_low_bits(sigma):
    center = Fraction(10**450 + 1, 3)
    drawn = Lattice.named("Z2").sample(3000, center=[center, 0], sigma=sigma, tv="2^-128", seed=1)
    assert drawn.status == "bounded" and drawn.tv_bound <= 2.0**-128
    integers = [int(x) - int(y) for point in drawn.points for x, y in zip(point, (center, 0), strict=True)]
    scaled = [x / int(sigma) for x in integers]
    assert stats.kstest(scaled, "norm").pvalue > 1e-3 > stats.kstest(scaled, "norm", (0, 1.2)).pvalue
    for place in range(0, int(sigma).bit_length() - 8, 1 + int(sigma).bit_length() // 20):
        assert low_bits_misfit(x >> place for x in integers) > 1e-5
    if 2**60 < sigma < 1e300:
        assert low_bits_misfit(int(float(x)) for x in integers) < 1e-9


@pytest.mark.parametrize("basis", [[[7, 5], [12, 5]], [[1, 0], [3, 2**70]], [["1/3", 0], ["1/6", "1/2"]]])
def test_wide_draws_are_round_and_fill_any_lattice(basis):
    (a, b), (c, d) = ([Fraction(x) for x in row] for row in basis)
    points = Lattice.from_basis(basis).sample(3000, center=[0.5, 7], width=2**100, seed=2).points
    scaled = np.array(points / 2**100, float) * math.sqrt(2 * math.pi)
    assert np.allclose(np.cov(scaled.T), np.eye(2), atol=0.1)
    for coefficients in (points @ [d, -c] / (a * d - b * c), points @ [-b, a] / (a * d - b * c)):
        assert all(x.denominator == 1 for x in coefficients)
        assert low_bits_misfit(map(int, coefficients)) > 1e-4


def test_wide_draws_keep_to_a_coset_and_to_each_center():
    lattice = Lattice.kernel([[1, 2, 3]], modulus=17)
    points = lattice.sample(50, sigma=2**90, syndrome=[5], seed=1).points
    assert set(points @ [1, 2, 3] % 17) == {5}
    each = Z1.sample(20, center=[[0], [2**200]], sigma=2**90, seed=1).points
    assert 2**88 < abs(each[0]).max() < 2**93 > abs(each[1] - 2**200).max()


@pytest.mark.parametrize("method", ["auto", "enumerate", "rejection", "gibbs", "conditional", "walk"])
def test_secure_draws_differ_and_report_no_seed(method):
    lattice = Lattice.from_gram([[0.2, 0.01], [0.01, 0.1]])
    one, other = (lattice.sample(2000, secure=True, method=method) for _ in range(2))
    assert one.seed is None and from_json(one.to_json()).seed is None and "seed" not in str(one)
    assert not np.array_equal(one.points, other.points)
    # No seed can be fixed, so the margin is some ten standard errors.
    assert np.allclose(one.points.var(axis=0), lattice.moments().variances, rtol=0.35)


def test_secure_draws_take_no_seed_and_ignore_numpy():
    law = pickle.loads(pickle.dumps(DiscreteGaussian(Z1, sigma=100, secure=True)))
    runs = []
    for _ in range(2):
        np.random.seed(1)  # noqa: NPY002
        runs.append(law.rvs(20).tolist())
    assert runs[0] != runs[1]
    batch = Z1.sample(20, center=[[0], [0]], sigma=100, secure=True)
    assert batch.seed is None and not np.array_equal(*batch.points)
    for refused in (lambda: law.rvs(random_state=1), lambda: Z1.sample(secure=True, seed=1)):
        with pytest.raises(ValueError, match="secure"):
            refused()


@pytest.mark.parametrize("sigma", [0.01, 0.4, 3, 7.2, 30, 200])
def test_tails_are_sums_of_their_terms(sigma):
    law = DiscreteGaussian(Z1, [1000.25], sigma=sigma)
    with mpmath.workdps(30):

        def beyond(k, way):
            gaps = (k + way * j - mpmath.mpf(1000.25) for j in range(int(11 * sigma) + 3))
            return mpmath.fsum(mpmath.exp(-((gap / sigma) ** 2) / 2) for gap in gaps)

        total = beyond(1000, -1) + beyond(1001, 1)
        for k in sorted({int(z * sigma) for z in (0, 0.3, 1.5, 3.4, 9, 12, 30, 90, 1000)}):
            for log, due in (
                (law.logsf(1000.5 + k), beyond(1001 + k, 1)),
                (law.logcdf(999 - k), beyond(999 - k, -1)),
            ):
                assert log == pytest.approx(float(mpmath.log(due / total)), rel=1e-14, abs=1e-14)
            upper = beyond(1001 + k, 1) / total
            assert law.sf(1000 + k) == pytest.approx(float(upper), rel=1e-12, abs=0)
            assert law.logcdf(1000 + k) == pytest.approx(float(mpmath.log1p(-upper)), rel=1e-12, abs=0)


@pytest.mark.parametrize(
    "law, points",
    [
        (DiscreteGaussian(Z1, [0.5], sigma=3), np.arange(-8, 9)),
        (DiscreteGaussian(Lattice.from_basis([[-3]]), [1], sigma=9), np.arange(-30, 30, 3)),
        (DiscreteGaussian(Lattice.from_basis([[0.1]]), [0.32], sigma=0.4), np.arange(-8, 9) / 10),
        (DiscreteGaussian(Lattice.from_gram([[0.02]]), [-2.2]), np.arange(-8, 9)),
        (DiscreteGaussian(Lattice.kernel([[1]], modulus=5), sigma=9, syndrome=[2]), np.arange(-18, 20, 5)),
        (DiscreteGaussian(Lattice.from_basis([[0.5]]), [1], ellipsoid=[[4]]), np.arange(-8, 9) / 2),
    ],
)
def test_quantiles_invert_the_steps_of_the_mass_function(law, points):
    assert np.allclose(np.diff(law.cdf(points)), law.pmf(points[1:]), rtol=1e-9, atol=0)
    assert np.allclose(law.cdf(points) + law.sf(points), 1, rtol=1e-15)
    assert np.allclose(law.ppf(law.cdf(points)), points) and np.allclose(law.isf(law.sf(points)), points)
    assert np.allclose(law.ppf(law.cdf(points[:-1]) + 1e-9), points[1:])


def test_quantiles_at_the_ends_of_every_range():
    wide = DiscreteGaussian(Z1, sigma=1e50)
    assert wide.isf("2^-128") / 1e50 == pytest.approx(stats.norm.isf(2.0**-128), rel=1e-14)
    assert np.allclose(wide.logcdf([-1e53, 1e50]), stats.norm.logcdf([-1e3, 1]), rtol=1e-14)
    far = DiscreteGaussian(Z1, [10**30], sigma=3)
    assert far.interval(0.95) == (10**30 - 6, 10**30 + 6)
    assert far.cdf(10**30) == pytest.approx(0.5665, abs=1e-4)
    tie = DiscreteGaussian(Z1, [0.5], sigma=1e-200)
    assert tie.cdf([-1, 0, 1]).tolist() == [0, 0.5, 1] and tie.ppf(0.5) == 0
    np.testing.assert_equal(wide.cdf([[-np.inf, np.inf, np.nan]]), [[0, 1, np.nan]])
    np.testing.assert_equal(wide.ppf([0, 1, 2]), [-np.inf, np.inf, np.nan])
    with pytest.raises(ValueError, match="rank 1"):
        DiscreteGaussian(Lattice.named("Z2")).cdf(0)


def test_tolerances_may_be_text():
    assert Z1.theta(rel_tol="2^-30", confidence="99/100", time_limit="1e2").status == "bounded"
    assert DiscreteGaussian(Z1, tv="2^-128", tol="2^-20").rvs(2).shape == (2, 1)
    assert DiscreteGaussian.fit([0, 1, 1, 2, 1, 0, 3], tol="2^-20").mean() == pytest.approx(8 / 7)
    with pytest.raises(ValueError, match="tv"):
        Z1.sample(tv="small")
