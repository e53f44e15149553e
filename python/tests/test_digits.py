"""Many digits and all characteristics, against identities and against sums in mpmath."""

import itertools
import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import thetasum
from thetasum import DiscreteGaussian, Lattice, RiemannTheta, riemann_theta


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(430):
        yield


def assert_digits(found, truth, digits):
    value = found if isinstance(found, thetasum.Precise) else found.value
    assert abs(value - truth) <= mpmath.mpf(str(value.error)) <= abs(truth) * mpmath.mpf(10) ** (1 - digits)


def random_omega(genus, rng, least=0.6):
    real, root = rng.normal(size=(2, genus, genus))
    return real + real.T + 1j * (0.2 * (root @ root.T) + least * np.eye(genus))


def test_jacobis_quartic_and_derivative_formulas():
    for tau in mpmath.mpc(1, 3) / 7, mpmath.mpc("12.3", "0.001"), mpmath.mpc(0, 50):
        theta = RiemannTheta([[tau]])
        three, four, two, one = theta.characteristics([0], digits=400)
        assert one == 0 and abs(two**4 + four**4 - three**4) < max(abs(two), abs(three)) ** 4 * mpmath.mpf(
            "1e-397"
        )
        slope = theta([0], ([0.5], [0.5]), [[1]], digits=400)
        assert abs(slope.value / (two * three * four) + mpmath.pi) < mpmath.mpf("1e-397")


def test_the_modular_transformation():
    rng = np.random.default_rng(1)
    omega = mpmath.matrix(random_omega(2, rng).tolist())
    z = mpmath.matrix([mpmath.mpc(1, 2) / 3, mpmath.mpf(1) / 7])
    inverse = omega**-1
    left = riemann_theta(list(inverse * z), (-inverse).tolist(), digits=300).value
    right = mpmath.expjpi((z.T * inverse * z)[0]) * riemann_theta(list(z), omega, digits=300).value
    assert abs((left / right) ** 2 / mpmath.det(-1j * omega) - 1) < mpmath.mpf("1e-298")


def test_schottkys_form_vanishes_on_a_hyperelliptic_curve_alone():
    """The periods of y² = x⁹ - 1 are powers of a ninth root of unity (Weil)."""
    zeta = [mpmath.expjpi(mpmath.mpf(2) * k / 9) for k in range(1, 5)]
    chain = np.array([[root**j for j in range(8)] for root in zeta])
    # In a chain each cycle meets the next once. These sums of its links are a symplectic basis.
    a, b = mpmath.matrix(np.cumsum(chain[:, ::2], axis=1).tolist()), mpmath.matrix(chain[:, 1::2].tolist())
    omega = a**-1 * b
    omega = omega if omega[0, 0].imag > 0 else -omega
    assert mpmath.norm(omega - omega.T) < mpmath.mpf("1e-400")

    def schottky(matrix):
        values = list(RiemannTheta(matrix).characteristics([0] * 4, digits=100))
        return (16 * sum(x**16 for x in values) - sum(x**8 for x in values) ** 2) / sum(
            abs(x) ** 16 for x in values
        ), values

    form, values = schottky(omega)
    assert abs(form) < mpmath.mpf("1e-96") and sum(abs(x) < mpmath.mpf("1e-100") for x in values) == 120 + 10
    assert abs(schottky(omega + mpmath.diag([0.25, 0, 0, 0]) + mpmath.ones(4) / 16)[0]) > 1e-20


def test_characteristics_and_derivatives_match_a_direct_sum():
    rng = np.random.default_rng(2)
    omega, z, a, b = (
        random_omega(2, rng),
        rng.normal(size=2) + 1j * rng.normal(size=2),
        *rng.normal(size=(2, 2)),
    )
    directions = rng.normal(size=(3, 2)) + 1j * rng.normal(size=(3, 2))
    with mpmath.workdps(70):
        matrix, truth = mpmath.matrix(omega.tolist()), np.zeros(4, dtype=object)
        for n in itertools.product(range(-11, 12), repeat=2):
            m = mpmath.matrix(n) + mpmath.matrix(a)
            term = mpmath.expjpi((m.T * (matrix * m + 2 * mpmath.matrix(z) + 2 * mpmath.matrix(b)))[0])
            truth += np.cumprod([term, *(2j * mpmath.pi * (m.T * mpmath.matrix(k))[0] for k in directions)])
    found = RiemannTheta(omega).derivatives(z, [directions[:k] for k in range(4)], (a, b), digits=50)
    for value, exact in zip(found, truth, strict=True):
        assert_digits(value, exact, 50)


@pytest.mark.parametrize("genus", [1, 2, 3])
def test_all_characteristics_match_one_at_a_time(genus):
    rng = np.random.default_rng(genus)
    halves = list(itertools.product([0, 0.5], repeat=2 * genus))
    for omega in random_omega(genus, rng), random_omega(genus, rng, 0.0) / 30, 200 * random_omega(genus, rng):
        theta, z = RiemannTheta(omega), rng.normal(size=(2, genus)) + rng.normal(size=(2, genus)) @ omega
        doubles, precise = theta.characteristics(z), theta.characteristics(z, digits=25)
        slopes = theta.characteristics(z, derivs=[[1] * genus])
        for index, half in enumerate(halves):
            char = half[:genus], half[genus:]
            for own, all_ in (
                (theta(z, char), doubles),
                (theta(z, char), precise),
                (theta(z, char, [[1] * genus]), slopes),
            ):
                assert (
                    abs(own.oscillatory - all_.oscillatory[:, index]) <= own.error + all_.error[:, index]
                ).all()
            assert (abs(doubles.oscillatory - precise.oscillatory) <= doubles.error + precise.error).all()
        assert (doubles.error <= 1e-11 * abs(doubles.oscillatory).max()).all()


def test_digits_are_significant_near_a_zero_and_far_from_one():
    q = mpmath.exp(-mpmath.pi / 2)
    for z in "1e-20", "1e-300", "1.0000000000000000000001":
        found = riemann_theta(z, "0.5i", ([0.5], [0.5]), digits=30)
        assert_digits(found, -mpmath.jtheta(1, mpmath.pi * mpmath.mpf(z), q), 30)
    # Moving z by a thousand periods multiplies the value by a known factor.
    assert_digits(riemann_theta([500j], [[0.5j]], digits=40), mpmath.jtheta(3, 0, q) / q**10**6, 40)
    # This zero has no symmetry to show it.
    hidden = riemann_theta([0, 0], [[1j, 0], [0, 2j]], ([0.5, 0.5], [0.5, 0.5]), digits=30)
    assert hidden.value == 0 and 0 < hidden.value.error < 1e-60 and "zero" in hidden.notes[0]


@pytest.mark.parametrize("method", ["enumerate", "trellis"])
def test_real_sums_match_products_of_jacobis_functions(method):
    def line(scale, center):
        return sum(mpmath.exp(-scale * (k - center) ** 2) for k in range(-200, 201))

    center = [Fraction(1, 3), Fraction(10**30) + Fraction(1, 7), 0]
    for scale in Fraction(1, 50), Fraction(7, 10), 40:
        t, near = mpmath.mpmathify(scale), [mpmath.mpf(1) / 3, mpmath.mpf(1) / 7, 0]
        classes = [[line(4 * t, (y - r) / mpmath.mpf(2)) for r in (0, 1)] for y in near]
        truth = sum(
            mpmath.fprod(map(list.__getitem__, classes, r))
            for r in itertools.product((0, 1), repeat=3)
            if sum(r) % 2 == 0
        )
        assert_digits(Lattice.named("D3").theta(center, scale=scale, digits=80, method=method), truth, 80)
        twisted = mpmath.jtheta(3, mpmath.mpf(3) / 2, mpmath.exp(-t)) * mpmath.jtheta(3, 0, mpmath.exp(-t))
        found = Lattice.named("Z2").theta(phase=[3, 0], scale=scale, digits=80, method=method)
        assert_digits(found, twisted, 80)
        two, three = ([mpmath.jtheta(k, 0, mpmath.exp(-t * r)) for r in (2, 6)] for k in (2, 3))
        hexagonal = two[0] * two[1] + three[0] * three[1]
        assert_digits(
            Lattice.named("A2").theta(scale=scale, nonzero=True, digits=80, method=method), hexagonal - 1, 80
        )
        found = Lattice.named("A2").theta([1, 1, 1], scale=scale, digits=80, method=method)
        assert_digits(found, hexagonal * mpmath.exp(-3 * t), 80)


def test_every_way_to_give_a_lattice_has_the_same_digits():
    gram, inverse = [[2, 1], [1, 2]], [[Fraction(1, 3), Fraction(-1, 6)], [Fraction(-1, 6), Fraction(1, 3)]]
    forms = Lattice.from_gram(gram), Lattice.from_covariance(inverse), Lattice.from_factor([[1, 1]] * 2, 1)
    for keywords in {"center": "0.1, 1/3", "sigma": "0.3"}, {"phase": [1, 2], "width": 3}:
        assert len({form.theta(**keywords, digits=60).precise for form in forms}) == 1
    plane = Lattice.from_basis([[1, -1, 0], [1, 0, -1]])
    for method in "enumerate", "trellis":
        assert (
            plane.theta(phase=[2, 1, 0], width=3, digits=60, method=method).precise
            == forms[0].theta(**keywords, digits=60).precise
        )
    assert_digits(forms[0].theta(scale=10**6, nonzero=True, digits=50), 6 * mpmath.exp(-2 * 10**6), 50)
    e4, delta = (mpmath.jtheta(k, 0, mpmath.exp(-mpmath.pi)) for k in (3, 2))
    e4, delta = (e4**8 + 2 * delta**8) / 2, (e4 * delta**2 / 2) ** 8
    assert_digits(Lattice.named("Leech").theta(width=1, digits=100), e4**3 - 720 * delta, 100)


def test_typed_decimals_are_exact_and_saved_answers_keep_their_digits():
    text = "0.12345678901234567890123"
    truth = mpmath.jtheta(3, 0, mpmath.exp(-mpmath.mpf(text)))
    typed = pickle.loads(pickle.dumps(Lattice.from_gram(f"[[{text}]]")))
    answers = [
        typed.theta(digits=60),
        Lattice.named("Z1").theta(scale=text, digits=60),
        Lattice.named("Z1").theta([0, 1], scale=mpmath.mpf(text), digits=60),
        riemann_theta([0], [[1j * mpmath.mpf(text) / mpmath.pi]], digits=60),
    ]
    for answer in answers:
        for copy in answer, pickle.loads(pickle.dumps(answer)), thetasum.from_json(answer.to_json()):
            assert_digits(np.ravel(copy.value)[0], truth, 60)
    assert abs(mpmath.mpf(answers[0]) / mpmath.mpc(answers[3]) - 1) < mpmath.mpf("1e-59")


@pytest.mark.parametrize("form", ["{}+{}i", "({}+{}j)", "{} + {}*I"])
def test_complex_text_in_a_list_is_exact(form):
    z, omega = ("0.1", "0.12345678901234567890123"), ("-0.3", "2")
    truth = mpmath.jtheta(3, mpmath.pi * mpmath.mpc(*z), mpmath.expjpi(mpmath.mpc(*omega)))
    found = riemann_theta([form.format(*z)], [[form.format(*omega)]], digits=60)
    assert_digits(np.ravel(found.value)[0], truth, 60)
    with pytest.raises(ValueError):
        riemann_theta(["1i, 2i"], [[1j]])


def test_what_is_hopeless_or_past_the_limit_ends_at_once():
    with pytest.raises(ValueError, match="limit"):
        riemann_theta([0], [[1j]], digits=10**6)
    with pytest.raises(thetasum.UnresolvedError, match="fewer"):
        riemann_theta([0] * 9, 1j * (np.eye(9) + 0.1), digits=1000)
    with pytest.raises(thetasum.UnresolvedError, match="fewer"):
        Lattice.from_gram(np.diag(3 + np.sqrt(np.arange(30))) + 0.125).theta(digits=40)


def test_gradients_match_differences():
    rng = np.random.default_rng(4)
    omega, z, step = random_omega(3, rng), rng.normal(size=3) + 0.2j, rng.normal(size=(3, 3))
    step = (step + step.T) * 1e-6
    change = complex(riemann_theta(z, omega + step)) - complex(riemann_theta(z, omega - step))
    for digits in None, 20:
        slopes = np.array(RiemannTheta(omega).omega_gradient(z, digits=digits), dtype=complex)
        assert (slopes * step).sum() == pytest.approx(change / 2, rel=1e-7)
    gram, center = 3 * omega.imag, z.real
    ahead, behind = (
        Lattice.from_gram(gram + s * step).theta(center + s * step[0], scale=2).log_value for s in (1, -1)
    )
    for lattice in Lattice.from_gram(gram), Lattice.from_covariance(np.linalg.inv(2 * gram)):
        found = lattice.gradient(center, scale=2)
        assert (found.form * step).sum() + found.center @ step[0] == pytest.approx(
            (ahead - behind) / 2, rel=1e-6
        )
        assert max(found.form_error, *found.center_error) < 1e-8


@pytest.mark.parametrize("scale", [0.01, 1, 3])
def test_a_fit_has_the_moments_of_the_data_and_recovers_the_law(scale):
    gram, center = scale * np.array([[1.5, 0.6], [0.6, 1.0]]), [1000.3, -0.4]
    points = DiscreteGaussian(Lattice.from_gram(gram), center).rvs(50_000, random_state=1)
    law = DiscreteGaussian.fit(points)
    assert np.allclose(law.mean(), points.mean(0), rtol=0, atol=1e-6)
    assert np.allclose(law.cov(), np.cov(points.T, bias=True), rtol=1e-6)
    assert np.allclose(law.form, gram, rtol=0.15) and np.allclose(law.center, center, atol=0.15)
    with pytest.raises(ValueError, match="hyperplane"):
        DiscreteGaussian.fit(points[:, [0, 0]])
