import math

import mpmath
import numpy as np
import pytest
import thetasum
from scipy.stats import chisquare
from thetasum import DiscreteGaussian, Lattice, RiemannTheta, riemann_theta


def test_batches_have_the_shape_of_their_input():
    lattice, vectors = Lattice.from_gram([[2, 1], [1, 3]]), np.random.default_rng(1).normal(size=(3, 4, 2))
    for name in "center", "phase":
        batch = lattice.theta(**{name: vectors})
        assert batch.log_value.shape == batch.statuses.shape == np.asarray(batch).shape == (3, 4)
        assert float(batch[2, 1]) == pytest.approx(float(lattice.theta(**{name: vectors[2, 1]})), rel=1e-13)
    assert lattice.theta(np.zeros((0, 2))).shape == (0,)
    assert Lattice.named("Z1").theta(np.linspace(0, 1, 5)).shape == (5,)
    assert isinstance(lattice.theta([[0.1], [0.2]]), thetasum.Theta)


def test_an_unresolved_answer_raises_unless_allowed():
    lattice = Lattice.named("E8")
    with pytest.raises(thetasum.UnresolvedError, match="tolerance") as caught:
        lattice.theta(rel_tol=1e-18)
    allowed = lattice.theta(rel_tol=1e-18, allow_unresolved=True)
    assert (caught.value.answer.log_value, allowed.status) == (allowed.log_value, "unresolved")
    with pytest.raises(thetasum.UnresolvedError):
        lattice.theta(np.zeros((2, 8)), rel_tol=1e-18)
    with pytest.raises(thetasum.UnresolvedError):
        riemann_theta([0], [[1j]], abs_tol=1e-19)


def test_the_distribution_agrees_with_its_own_pmf():
    law = DiscreteGaussian(Lattice.from_basis([[7, 5], [12, 5]]), center=[2.5, 2.5], sigma=2.5)
    grid = np.mgrid[-25:30, -25:30].reshape(2, -1).T
    chances, draws = law.pmf(grid), law.rvs((200, 100), random_state=1)
    assert (draws.shape, draws.dtype, law.rvs().shape) == ((200, 100, 2), np.int64, (2,))
    assert chances.sum() == pytest.approx(1, abs=1e-13) and np.count_nonzero(chances) == len(grid) // 25
    np.testing.assert_allclose(law.mean(), chances @ grid, atol=1e-12)
    np.testing.assert_allclose(law.cov(), np.cov(grid.T, aweights=chances, ddof=0), atol=1e-11)
    assert law.entropy() == pytest.approx(-chances[chances > 0] @ law.logpmf(grid[chances > 0]))
    common = chances > 1e-3
    seen = [np.all(draws == point, axis=-1).sum() for point in grid[common]]
    wider = chances[common] ** 0.9
    assert chisquare(seen, chances[common] / chances[common].sum() * sum(seen)).pvalue > 1e-3
    assert chisquare(seen, wider / wider.sum() * sum(seen)).pvalue < 1e-6


def test_random_state_follows_scipy():
    law = DiscreteGaussian(Lattice.named("Z3"), sigma=9)
    for make in int, np.random.default_rng, np.random.RandomState:
        np.testing.assert_array_equal(law.rvs(5, make(1)), law.rvs(5, random_state=make(1)))
    law.random_state = 1
    first, second = law.rvs(5), law.rvs(5)
    assert np.array_equal(first, law.rvs(5, 1)) and not np.array_equal(first, second)


def test_riemann_theta_matches_jacobi():
    tau, z = 0.3 + 0.4j, np.array([0.1 + 0.2j, -0.7])
    nome = mpmath.exp(1j * mpmath.pi * tau)
    for kind, char, sign in (3, None, 1), (2, ([0.5], [0]), 1), (1, ([0.5], [0.5]), -1):
        for order in 0, 1, 4:
            expected = [
                sign * math.pi**order * complex(mpmath.jtheta(kind, math.pi * x, nome, order)) for x in z
            ]
            found = riemann_theta(z, [[tau]], char=char, derivs=[[1]] * order)
            np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_riemann_shapes():
    theta, z = (
        RiemannTheta([[1j, 0.3], [0.3, 0.5 + 1j]]),
        np.random.default_rng(2).normal(size=(4, 3, 2)) * (1 + 0.2j),
    )
    assert (theta(z).shape, theta.gradient(z).shape, theta.hessian(z).error.shape) == (
        (4, 3),
        (4, 3, 2),
        (4, 3, 2, 2),
    )
    assert theta.hessian(z)[1, 2, 0, 1] == pytest.approx(complex(theta(z[1, 2], derivs=[[1, 0], [0, 1]])))
    np.testing.assert_allclose(theta.derivatives(z, [[], [[0, 1]]])[..., 1], theta.gradient(z)[..., 1])
    assert abs(theta([0.1, 0.2]) - theta([1.1, -0.8])) < 1e-13
    assert RiemannTheta([[0.5j]]).siegel()[0].tolist() == [[2j]]


def test_rounding_is_allowed_for():
    """The interval against 40 digits, on forms whose conditioning magnifies rounding."""
    rng = np.random.default_rng(3)
    for _ in range(25):
        short = np.diag(rng.uniform(1, 5, 2)) + rng.uniform(-0.4, 0.4)
        a, b = (int(k) for k in rng.integers(-60, 60, 2))
        change = np.array([[1 + a * b, a], [b, 1]])
        gram, center = change @ short @ change.T * 10 ** rng.uniform(0, 3), rng.uniform(-50, 50, 2)
        gram[1, 0] = gram[0, 1]
        with mpmath.workdps(40):
            inverse = mpmath.matrix([[1, -a], [-b, 1 + a * b]])
            form = inverse * mpmath.matrix(gram.tolist()) * inverse.T
            y = [
                t - mpmath.nint(t) for t in mpmath.matrix(change.T.tolist()) * mpmath.matrix(center.tolist())
            ]
            gaps = [mpmath.matrix([i - y[0], j - y[1]]) for i in range(-8, 9) for j in range(-8, 9)]
            truth = mpmath.log(mpmath.fsum(mpmath.exp(-(z.T * form * z)[0]) for z in gaps))
        theta = Lattice.from_gram(gram).theta(center)
        assert theta.log_lower <= truth <= theta.log_upper < theta.log_lower + 1e-13 * (1 + abs(truth))


def test_draws_follow_numpys_global_seed():
    law, draws = DiscreteGaussian(Lattice.named("Z3"), sigma=9), []
    for seed in 1, 1, 2:
        np.random.seed(seed)  # noqa: NPY002
        draws.append(law.rvs(5).tolist())
    assert draws[0] == draws[1] != draws[2]


def test_a_tolerance_that_does_not_apply_is_noted():
    lattice = Lattice.named("Z2")
    assert "tv" in lattice.sample(rel_tol=1e-3).notes[0] and "tol" in lattice.moments(rel_tol=1e-3).notes[0]
