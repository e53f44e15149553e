"""Sparse forms against belief propagation, and diagonals with a few rows against dense sums."""

import itertools
import pickle

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from families import tree_sum
from scipy.special import logsumexp
from thetasum import Lattice, UnresolvedError


def tree(n, strength, seed=1):
    """A sparse form, a center, and the exact logarithm and mean."""
    rng = np.random.default_rng(seed)
    parents = [0, *(int(rng.integers(max(0, j - 9), j)) for j in range(1, n))]
    links = np.append(0, rng.uniform(-strength, strength, n - 1))
    diagonal, center = 1.5 + abs(links) + np.bincount(parents, abs(links), n), rng.uniform(-50, 50, n)
    half = scipy.sparse.coo_array((links, (np.arange(n), parents)), shape=(n, n))
    return (
        half + half.T + scipy.sparse.diags_array(diagonal),
        center,
        *tree_sum(parents, diagonal, links, center),
    )


def chain(n, diagonal, link):
    return scipy.sparse.diags_array([link, diagonal, link], offsets=[-1, 0, 1], shape=(n, n))


def test_a_form_past_the_dense_limit_gets_sums_moments_and_draws():
    form, center, log, mean = tree(17_000, 0.25)
    lattice = pickle.loads(pickle.dumps(Lattice.from_gram(form)))
    theta = lattice.theta(center, rel_tol=0.02, seed=1, method="walk")
    assert theta.status == "estimated" and theta.log_lower < log < theta.log_upper
    assert 1.5 <= lattice.inspect(center, rel_tol=0.1).eigenvalue_min < 1.6
    moments = lattice.moments(center, tol=0.1, seed=1, method="walk")
    assert moments.covariance.size == 0 and (abs(moments.mean - mean) < moments.mean_error).all()
    # The mean squared distance is minus the slope of the logarithm in the scale.
    slope = (
        np.diff([lattice.theta(center, scale=t, rel_tol=0.02, seed=1).log_value for t in (0.99, 1.01)]) / 0.02
    )
    assert abs(moments.entropy - log + slope[0]) < moments.entropy_error + 3 < 10
    draws = lattice.sample(40, center=center, seed=1, method="gibbs")
    assert draws.method == "gibbs" and draws.tv_bound <= 1e-6

    def misfit(guess):
        return np.mean((draws.points.mean(0) - guess) ** 2 / moments.variances) * 40

    assert misfit(mean) == pytest.approx(1, abs=0.05) and misfit(center.round()) > 1.1
    assert np.mean(draws.points.var(0, ddof=1) / moments.variances) == pytest.approx(1, abs=0.01)


def test_a_tree_past_the_dense_limit_is_exact():
    form, center, log, mean = tree(17_000, 1.5)
    lattice = Lattice.from_gram(form)
    theta, moments = lattice.theta(center), lattice.moments(center)
    assert (theta.status, theta.method, moments.status) == ("bounded", "transfer", "bounded")
    assert theta.log_lower < log < theta.log_upper < theta.log_lower + 1e-7
    assert (abs(moments.mean - mean) < moments.mean_error).all() and moments.mean_error.max() < 1e-6
    assert (lattice.distance(center).closest == moments.mode).all()
    assert lattice.inspect(center).graph_width == 1


def test_no_tolerance_batches_and_other_targets_need_no_dense_form():
    lattice, n = Lattice.from_gram(chain(17_000, 0.3, -0.01)), 17_000
    # So wide a sum is its integral, and a chain's eigenvalues are known.
    log = np.log(np.pi / (0.3 - 0.02 * np.cos(np.pi * np.arange(1, n + 1) / (n + 1)))).sum() / 2
    for keywords in {}, {"samples": 2048}, {"nonzero": True, "rel_tol": 0.01}:
        assert lattice.theta(seed=1, **keywords).log_value == pytest.approx(log, abs=1e-5)
    for keywords in {"method": "walk", "rel_tol": 0.01}, {"rel_tol": 1e-6}:
        batch = lattice.theta(np.full((2, n), 0.3), **keywords)
        assert batch.log_value == pytest.approx([log] * 2, abs=1e-5)
    assert lattice.moments(np.full((2, n), 0.3), tol=0.3, seed=1).variances.mean() == pytest.approx(
        1.67, abs=0.01
    )


def test_resampling_keeps_the_sum_and_the_mean():
    form, center, log, mean = tree(17_000, 1.5)
    theta = Lattice.from_gram(form).theta(center, rel_tol=0.1, seed=1, method="walk")
    assert theta.log_lower < log < theta.log_upper
    moments = Lattice.from_gram(form).moments(center, tol=0.3, seed=1, method="walk")
    assert (abs(moments.mean - mean) < moments.mean_error).all()


def test_a_narrow_gaussian_on_a_grid_needs_few_paths():
    side, center = 40, 0.3
    gaps = np.arange(-2, 4) - center
    link, own = np.exp(2 * np.outer(gaps, gaps)), np.exp(-5 * gaps**2)

    def strip(width, length):
        """By a transfer matrix, one site at a time."""
        state, log = np.ones((len(gaps),) * width), 0.0
        for row, column in itertools.product(range(length), range(width)):
            state = np.moveaxis(state, column, -1)
            state = np.moveaxis((state @ link if row else state) * own, -1, column)
            if column:
                state = state * link.reshape(link.shape + (1,) * (width - column - 1))
            log, state = log + np.log(state.sum()), state / state.sum()
        return log

    # Correlations are so short that each further column adds the same.
    log = strip(6, side) + (side - 6) * (strip(6, side) - strip(5, side))
    line = chain(side, 2.5, -1.0)
    order = np.random.default_rng(1).permutation(side * side)
    lattice = Lattice.from_gram(scipy.sparse.kronsum(line, line, format="csr")[order][:, order])
    theta = lattice.theta(np.full(side * side, center), samples=20_000, method="walk", seed=1)
    assert theta.status == "estimated" and theta.log_lower < log < theta.log_upper
    # Over six seeds, a front gives about 0.03, and the order of minimum degree 0.06 to 0.07.
    assert theta.log_upper - theta.log_lower < 0.05


def test_every_way_to_give_a_sparse_form_is_the_same_problem(tmp_path):
    form, center, log, _ = tree(600, 0.5)
    scipy.io.mmwrite(tmp_path / "form.mtx", form, precision=17)
    options = {"rel_tol": 0.01, "method": "walk", "seed": 1}
    found = [
        Lattice.from_gram(own).theta(center, **options)
        for own in (form, form.toarray(), tmp_path / "form.mtx")
    ]
    assert (
        len({(theta.problem, theta.log_value) for theta in found}) == 1
        and abs(found[0].log_value - log) < 0.01
    )
    assert Lattice.from_gram(form).moments(center, tol=0.2, seed=1).covariance.shape == (600, 600)


@pytest.mark.parametrize(("stiffness", "mass", "center"), [(12, 2e-4, 0.3), (7, 0.05, 0.495)])
def test_clusters_that_move_together_are_not_missed(stiffness, mass, center):
    n = 600
    diagonal = np.full(n, 2.0 * stiffness + mass)
    diagonal[[0, -1]] -= stiffness
    heights = np.arange(-25, 26) - center
    state, log = np.ones(51), 0.0
    for j in range(n):
        state = (
            state @ np.exp(-stiffness * np.subtract.outer(heights, heights) ** 2) if j else state
        ) * np.exp(-mass * heights**2)
        log, state = log + np.log(state.sum()), state / state.sum()
    lattice = Lattice.from_gram(chain(n, diagonal, -float(stiffness)))
    theta = lattice.theta(np.full(n, center), rel_tol=0.05, method="walk", seed=1)
    assert theta.log_lower <= log <= theta.log_upper <= theta.log_lower + 0.1


def test_bad_sparse_forms_get_their_reasons():
    with pytest.raises(ValueError, match="not positive definite"):
        Lattice.from_gram(chain(20_000, 1.0, 0.6))
    with pytest.raises(ValueError, match="not symmetric"):
        Lattice.from_gram(scipy.sparse.triu(chain(20_000, 1.0, 0.3)))
    rows, columns = np.random.default_rng(1).integers(0, 60_000, (2, 300_000))
    links = scipy.sparse.coo_array((np.full(300_000, 0.01), (rows, columns)), shape=(60_000, 60_000))
    with pytest.raises(ValueError, match=r"factor .* GB"):
        Lattice.from_gram(links + links.T + scipy.sparse.eye_array(60_000))
    with pytest.raises(UnresolvedError, match="Dobrushin"):
        Lattice.from_gram(chain(20_000, 9.0, -4.0)).sample(1, method="gibbs")


@pytest.mark.parametrize("rows", [1, 2])
def test_a_diagonal_with_a_factor_matches_a_box(rows):
    rng = np.random.default_rng(rows)
    factor, diagonal, vector = rng.normal(size=(rows, 3)), rng.uniform(0.7, 4, 3), rng.uniform(-2, 2, 3)
    form, box = (
        np.diag(diagonal) + factor.T @ factor / 2,
        np.array(list(itertools.product(range(-11, 12), repeat=3))),
    )
    lattice = pickle.loads(pickle.dumps(Lattice.from_factor(factor, diagonal)))
    for method in "integral", "enumerate":
        for center, phase in (vector, None), (None, vector), (None, None):
            gaps = box if center is None else box - center
            log = logsumexp(-(gaps @ form * gaps).sum(1), b=None if phase is None else np.cos(box @ phase))
            theta = lattice.theta(center, phase=phase, method=method, rel_tol=1e-9)
            assert theta.status == "bounded" and theta.log_lower - 1e-14 < log < theta.log_upper + 1e-14


@pytest.mark.parametrize(("sign", "rows"), [(1, 1), (-1, 1), (-1, 2)])
def test_a_few_rows_are_found_in_a_dense_form_or_covariance(sign, rows):
    n, rng = 80, np.random.default_rng(3)
    diagonal, center = rng.uniform(2, 4, n), rng.uniform(0.4, 0.5, n)
    factor = rng.uniform(-1, 1, (rows, n)) * np.sqrt(8 / n)
    form = np.diag(diagonal) + sign * factor.T @ factor / 2
    # The integral over the field, on a plain fine grid.
    fields = np.array(list(itertools.product(np.arange(-25, 25, 0.5), repeat=rows)))
    pushes = fields @ factor * (1j if sign > 0 else 1)
    masses = sum(np.exp(-diagonal * (x - center) ** 2 + pushes * (x - center)) for x in range(-7, 9))
    log = logsumexp(np.log(masses).sum(1) - (fields**2).sum(1) / 2).real + rows * np.log(
        0.5 / np.sqrt(2 * np.pi)
    )
    for lattice in Lattice.from_gram(form), Lattice.from_covariance(np.linalg.inv(form) / 2):
        theta = lattice.theta(center, rel_tol=1e-8)
        assert (theta.status, theta.method) == ("bounded", "integral")
        assert theta.log_lower - 1e-12 < log < theta.log_upper + 1e-12
    form[40, 7] = form[7, 40] = form[7, 40] + 0.5
    assert Lattice.from_gram(form).theta(center, rel_tol=0.05, seed=1).status == "estimated"
