"""Long enumerations and large batches of Riemann's function, whose terms come from polynomials."""

from fractions import Fraction

import numpy as np
import precise
import pytest
from families import transfer
from precise import fractions, mp
from thetasum import Lattice, RiemannTheta


@pytest.mark.parametrize("kind", ["origin", "center", "phase"])
@pytest.mark.parametrize(("n", "diagonal"), [(15, 3.1), (17, 5.0), (17, 1.9), (21, 11.0)])
def test_long_enumerations_hold_against_a_transfer_matrix(n, diagonal, kind):
    rng = np.random.default_rng(n)
    links, order = rng.uniform(-0.2, 0.2, n - 1) * diagonal, rng.permutation(n)
    form = diagonal * np.eye(n) + np.diag(links, 1) + np.diag(links, -1)
    vector = rng.uniform(-1, 1, n) * (0.2 if diagonal > 10 else 1)
    center, phase = vector * (kind == "center"), vector * (kind == "phase")
    truth = transfer(diagonal, links, center, phase[None])[0][0].real
    lattice = Lattice.from_gram(form[np.ix_(order, order)])
    given = {} if kind == "origin" else {kind: vector[order]}
    for tolerance in 1e-12, 1e-8:
        theta = lattice.theta(rel_tol=tolerance, method="enumerate", **given)
        assert theta.status == "bounded" and theta.log_upper - theta.log_lower <= 2 * tolerance
        assert theta.log_lower - 1e-14 <= truth <= theta.log_upper + 1e-14


@pytest.mark.parametrize("kind", ["center", "phase"])
def test_equal_entries_do_not_add_up_their_roundings_past_the_allowance(kind):
    n, diagonal, coupling, entry = 17, Fraction(47, 10), Fraction(1, 10), Fraction(3, 10)
    truth = precise.equal_entries(
        n, diagonal, coupling, entry * (kind == "center"), entry * (kind == "phase")
    )
    form = fractions(np.eye(n, dtype=int).tolist()) * diagonal + coupling
    theta = Lattice.from_gram(form).theta(method="enumerate", rel_tol=3e-13, **{kind: [entry] * n})
    assert theta.status == "bounded" and theta.log_lower <= truth <= theta.log_upper


def riemann_matrix(rng, genus, size):
    real, root = rng.uniform(-2, 2, (2, genus, genus))
    return real + real.T + 1j * size * (root @ root.T / 4 + 0.3 * np.eye(genus))


@pytest.mark.parametrize("order", [0, 1, 3])
@pytest.mark.parametrize(("genus", "size"), [(1, 0.01), (1, 9), (2, 0.1), (2, 1), (3, 0.3), (3, 4)])
def test_many_points_hold_against_many_digits(genus, size, order):
    """Most of these matrices need inversions, and some points lie many periods away."""
    rng = np.random.default_rng([genus, order])
    omega = riemann_matrix(rng, genus, size)
    reach = np.where(np.arange(200) % 7, 0.5, 30)[:, None]
    z = reach * rng.uniform(-1, 1, (200, genus)) + (reach * rng.uniform(-1, 1, (200, genus))) @ omega
    z[5] += 1e15
    char = tuple(rng.integers(-16, 16, (2, genus)) / 8)
    derivs = (rng.integers(-8, 8, (2, genus, 2)) @ [1, 1j] / 8 + 1 / 16)[[0, 1, 0][:order]]
    theta = RiemannTheta(omega)
    truth = theta(z[:30], char, derivs, digits=22)
    alone = [theta(point, char, derivs) for point in z[:30]]
    for abs_tol in None, 1e-3:
        found = theta(z, char, derivs, abs_tol=abs_tol, allow_unresolved=order > 0)
        for k, exact in enumerate(truth.value):
            assert (
                abs(mp.mpmathify(exact) / mp.exp(found.log_factor[k]) - found.oscillatory[k])
                <= found.error[k]
            )
            assert found.error[k] <= max(
                abs_tol or 1e-11 * 4**order * abs(found.oscillatory[k]), alone[k].error
            )
        assert any(found.error[k] != one.error for k, one in enumerate(alone))


def test_many_points_match_a_direct_sum_with_their_gradients_and_hessians():
    rng = np.random.default_rng(4)
    omega, z = riemann_matrix(rng, 3, 1.5), rng.uniform(-1, 1, (333, 3, 2)) @ [1, 0.5j]
    box = np.indices((17, 17, 17)).reshape(3, -1).T - 8
    terms = np.exp(1j * np.pi * (box @ omega * box).sum(axis=1) + 2j * np.pi * z @ box.T)
    theta, slopes = RiemannTheta(omega), 2j * np.pi * box
    assert np.allclose(theta(z).value, terms.sum(axis=1), rtol=1e-11, atol=1e-11)
    assert np.allclose(theta.gradient(z).value, terms @ slopes, rtol=1e-10, atol=1e-10)
    assert np.allclose(theta.hessian(z).value, np.einsum("pm,mi,mj->pij", terms, slopes, slopes), atol=1e-9)
    assert np.array_equal(theta(z, threads=1).value, theta(z, threads=3).value)


@pytest.mark.parametrize("count", [1, 100])
@pytest.mark.parametrize("sizes", [[1e-40] * 6, [1e-230], [1e-170], [1e100, 1e-170, 1e-170], [0.01, 3]])
def test_a_derivative_scales_with_its_directions_however_short(sizes, count):
    factor = mp.fprod(sizes)
    for omega, z, char in (70j, 0.1, ([0.5], [0])), (1j, 0.1 + 0.4j, None):
        theta = RiemannTheta([[omega]])
        unit = theta([z], char, [[1]] * len(sizes), digits=22)
        for abs_tol in None, 1e-3:
            found = theta(np.full((count, 1), z), char, [[size] for size in sizes], abs_tol=abs_tol)
            truth = factor * mp.mpmathify(unit.value) / mp.exp(found.log_factor[0])
            assert abs(found.oscillatory[0] - truth) <= found.error[0] <= (abs_tol or 1e-7 * abs(truth))
