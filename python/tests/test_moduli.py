"""Stacks of Riemann matrices, logarithms and jets, against plain sums in mpmath."""

import itertools
import math
from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from thetasum import Lattice, RiemannTheta, UnresolvedError, riemann_theta

OMEGA = np.array([[0.3 + 0.5j, 0.45 + 0.2j], [0.45 + 0.2j, -0.2 + 0.7j]])


@pytest.fixture(autouse=True)
def fifty_digits():
    with mpmath.workdps(50):
        yield


def plain_sum(z, omega, char=None, derivs=()):
    g = len(z)
    a, b = char or ([0] * g, [0] * g)
    middle = np.linalg.solve(-omega.imag, np.imag(z)).round()
    reach = int(math.sqrt(42 / np.linalg.eigvalsh(omega.imag)[0])) + 2
    exact, total = mpmath.matrix(omega.tolist()), 0
    for step in itertools.product(range(-reach, reach + 1), repeat=g):
        m = mpmath.matrix((middle + step).tolist()) + mpmath.matrix(list(a))
        phase = (m.T * exact * m)[0] + 2 * sum(m[j] * (mpmath.mpc(z[j]) + b[j]) for j in range(g))
        factors = (2j * mpmath.pi * sum(m[j] * k[j] for j in range(g)) for k in derivs)
        total += mpmath.expjpi(phase) * mpmath.fprod(factors)
    return total


def assert_holds(found, index, due, most):
    own = [np.asarray(part)[index] for part in (found.oscillatory, found.log_factor, found.error)]
    assert abs(own[0] - due / mpmath.exp(own[1])) <= own[2] <= most


@pytest.mark.parametrize("order", [0, 1, 2, 4, 5])
def test_a_stack_in_genus_one_holds_its_errors(order):
    rng = np.random.default_rng(order)
    taus = rng.uniform(-30, 30, 40) + 1j * 10 ** rng.uniform(-2.5, 3.5, 40)
    points = rng.uniform(-9, 9, 40) + 1j * taus.imag * rng.uniform(-3, 3, 40) * (np.arange(40) % 2)
    char, derivs = ([0.3], [-1.25]), [[1 + 0.5j]] * order
    found = riemann_theta(points[:, None], taus[:, None, None], char, derivs)
    for index, (z, tau) in enumerate(zip(points, taus, strict=True)):
        assert_holds(found, index, plain_sum([z], np.array([[tau]]), char, derivs), 1e-12 * 400**order)


def test_stacks_broadcast_and_name_a_bad_matrix():
    omegas, points = np.array([OMEGA, OMEGA + 1j * np.eye(2)]), np.array([[[0.1, 0.2j]], [[0, 0]], [[3, 1j]]])
    found, digits = riemann_theta(points, omegas), riemann_theta(points, omegas, digits=30)
    for i, j in itertools.product(range(3), range(2)):
        due = plain_sum(points[i, 0], omegas[j])
        assert_holds(found, (i, j), due, 1e-13)
        assert abs(digits[i, j] / due - 1) < 1e-29
    assert riemann_theta([0], np.zeros((0, 1, 1), complex)).shape == (0,)
    with pytest.raises(ValueError, match="item 1"):
        riemann_theta([0], [[[1j]], [[-1j]]])
    marked = riemann_theta([0], [[[1j]], [[-1j]], [[np.nan]], [[1e-40j]]], allow_unresolved=True)
    assert marked.status == "unresolved" and np.isinf(marked.error[:3]).tolist() == [False, True, True]


@pytest.mark.parametrize("z", [[0.1, 0.2j], [0.3 + 9j, -4j], [0.3 + 2e5j, 1e5j]])
def test_logarithms_are_those_of_the_plain_sum(z):
    theta, char, axes = RiemannTheta(OMEGA), ([0.5, 0.25], [0, 0.1]), np.eye(2)
    value = plain_sum(z, OMEGA, char)
    first = [plain_sum(z, OMEGA, char, [k]) / value for k in axes]
    second = plain_sum(z, OMEGA, char, axes) / value - first[0] * first[1]
    for question, index, due in (
        (theta.log, (), mpmath.log(value)),
        (theta.log_gradient, 1, first[1]),
        (theta.log_hessian, (1, 0), second),
    ):
        assert_holds(question(z, char), index, due, 1e-10 * max(1, abs(due)))
        assert abs(np.asarray(question(z, char, digits=25).value)[index] / due - 1) < 1e-24


def test_the_logarithm_at_a_zero_on_the_cut_and_in_high_genus():
    theta = RiemannTheta([[1j]])
    for digits in None, 20:
        with pytest.raises(UnresolvedError, match="point 2.*told from zero"):
            theta.log_gradient([0, 0.5 + 0.5j], digits=digits)
        assert complex(theta.log([0.9], ([0.5], [0]), digits=digits)).imag == pytest.approx(math.pi)
    near = theta.log([1e-80], ([0.5], [0.5]), digits=20)
    assert complex(near).real == pytest.approx(math.log(2.848694603987e-80))
    form = 1.5 * np.eye(30) + 0.1
    log = RiemannTheta(1j * form).log(np.zeros(30), abs_tol=2e-4, seed=1)
    assert log.error <= 2e-4 and abs(log.real - Lattice.from_gram(np.pi * form).theta().log_value) < 1e-3


@pytest.mark.parametrize("derivs", [[[1, 0]], [[1, 2j], [0.5, -1]], [[1, 1]] * 9])
def test_derivatives_of_all_characteristics_in_doubles_and_in_digits(derivs):
    theta, z = RiemannTheta(OMEGA), [0.2 + 1.5j, -0.1j]
    found, digits = (theta.characteristics(z, count, derivs=derivs) for count in (None, 35))
    for index in 0, 6, 11, 13:
        bits = [int(bit) / 2 for bit in f"{index:04b}"]
        due = plain_sum(z, OMEGA, (bits[:2], bits[2:]), derivs)
        assert_holds(found, index, due, 1e-12 * 100 ** len(derivs))
        assert abs(digits[index] / due - 1) < 1e-34


def test_an_uneven_real_part_counts_by_its_symmetric_part():
    uneven = OMEGA + np.array([[0, 1], [0, 0]])
    for digits in None, 20:
        found = riemann_theta([0.1, 0.2j], uneven, digits=digits)
        assert "symmetric part" in found.notes[0]
        assert abs(complex(found) - plain_sum([0.1, 0.2j], uneven)) < 1e-13


def test_a_precise_value_acts_as_a_number():
    value, other = (Lattice.named("Z1").theta(scale=scale, digits=40).value for scale in (1, 2))
    assert other < value and sorted([value, 2, 1.5, Fraction(7, 4), other])[3] is value
    assert mpmath.mpf(1) < value > np.float32(1) and value >= value and not value < math.nan
    assert (round(value), math.floor(value), math.ceil(value), int(value)) == (2, 1, 2, 1)
    assert round(value, 29) == Decimal("1.77263720482665215303125055116") and f"{value:8.3f}" == "   1.773"
    wave = riemann_theta([0.1 + 0.2j], [[1j]], digits=20).value
    assert f"{wave:*>18.4f}" == f"{complex(wave):*>18.4f}"
    with pytest.raises(TypeError, match="not real"):
        round(wave)
