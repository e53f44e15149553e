"""Every path to `bounded` against high precision, on the inputs that break assumptions about rounding.

THETASUM_ROUNDS sets how many problems of each kind are tried.
"""

import contextlib
import os
import zlib
from collections import Counter
from fractions import Fraction

import numpy as np
import precise
import pytest
import thetasum
from precise import PI, Sum, TooManyPoints, fractions, inverse, mp, real
from thetasum import Lattice

ROUNDS = int(os.environ.get("THETASUM_ROUNDS", "8"))
OPTIONS = {"allow_unresolved": True, "time_limit": 2, "seed": 1, "confidence": 1 - 1e-6}


def power(rng, low, high):
    return Fraction(10) ** int(rng.integers(low, high + 1))


def decimals(rng, shape, reach=1):
    return fractions(rng.integers(-1000 * reach, 1000 * reach + 1, shape).tolist()) / 1000


def identity(n):
    return fractions(np.eye(n, dtype=int).tolist())


def unimodular(rng, n, reach):
    rows = identity(n)
    for _ in range(3 * (n - 1)):
        i, j = rng.choice(n, 2, replace=False)
        rows[i] = rows[i] + int(rng.integers(-reach, reach + 1)) * rows[j]
    return rows


def plain_form(rng, n):
    root = decimals(rng, (n, n))
    return root @ root.T + identity(n)


class Case:
    """A lattice with its exact form, its basis in the space of centers, a scale and a center."""

    def __init__(self, rng, kind, matrix, scale=1, center=None, diagonal=None):
        self.scale, self.basis, self.is_form = Fraction(scale), identity(matrix.shape[1]), kind != "basis"
        if kind == "basis":
            self.lattice, self.form, self.basis = Lattice.from_basis(matrix), matrix @ matrix.T, matrix
        elif kind == "factor":
            self.lattice, self.form = (
                Lattice.from_factor(matrix, diagonal),
                diagonal * self.basis + matrix.T @ matrix / 2,
            )
        elif kind == "covariance":
            self.lattice, self.form = Lattice.from_covariance(matrix), inverse(matrix) / 2
        else:
            self.lattice, self.form = Lattice.from_gram(matrix), matrix
        self.coefficients = decimals(rng, len(self.form), 3) if center is None else center
        self.center = self.coefficients @ self.basis
        self.phase = decimals(rng, self.basis.shape[1], 4)

    def sum(self, is_centered=False):
        return Sum(self.scale * self.form, self.coefficients * (not is_centered))


def form_kind(rng):
    return str(rng.choice(["gram", "covariance"]))


def equal_entries(rng, n):
    coupling = Fraction(int(rng.integers(1, 30)), 10) if rng.random() < 0.5 else (power(rng, -9, -1) - 1) / n
    center = np.full(n, decimals(rng, 1)[0])
    return Case(rng, form_kind(rng), identity(n) + coupling, Fraction(31, 10) * power(rng, 0, 3), center)


def cancelling_factor(rng, n):
    rows = decimals(rng, n) * power(rng, 1, 6) + decimals(rng, (2, n), 3)
    return Case(rng, "factor", rows, diagonal=Fraction(int(rng.integers(1, 50))))


def cancelling_basis(rng, n):
    basis = unimodular(rng, n, 300) @ np.hstack(
        [plain_form(rng, n), decimals(rng, (n, int(rng.integers(2))))]
    )
    return Case(rng, "basis", basis * power(rng, -3, 8), power(rng, -1, 1))


def cancelling_mean(rng, n):
    """The mean is near 0, far from every lattice point."""
    size = power(rng, 3, 12)
    return Case(rng, "basis", size * plain_form(rng, n), 1 / size**2 / 3, decimals(rng, n) / size)


def skewed_form(rng, n):
    rows = unimodular(rng, n, 40)
    return Case(rng, form_kind(rng), rows @ plain_form(rng, n) @ rows.T, power(rng, 0, 2))


def tiny_couplings(rng, n):
    links = decimals(rng, (n, n)) * power(rng, -19, -14)
    form = identity(n) + links + links.T - 2 * np.diag(np.diag(links))
    return Case(rng, str(rng.choice(["gram", "covariance", "basis"])), form, power(rng, 0, 17))


def near_ties(rng, n):
    gap = power(rng, -30, -3)
    center = Fraction(1, 2) + gap * decimals(rng, n) + int(rng.integers(-3, 3))
    form = identity(n) * 2 + int(rng.integers(2)) * (1 - identity(n))
    return Case(rng, str(rng.choice(["gram", "basis"])), form, power(rng, -1, 1) / gap, center)


def near_a_point(rng, n):
    basis = np.vstack([np.full(n, Fraction(1, 3)), identity(n)[1:]])
    center = fractions(rng.integers(-9, 9, n).tolist()) + power(rng, -40, -8) * decimals(rng, n)
    return Case(rng, "basis", basis, power(rng, 0, 20), center)


def range_ends(rng, n):
    size = power(rng, -160, 160)
    scale = power(rng, -250, 250) if rng.random() < 0.5 else 1
    if rng.random() < 0.5:
        return Case(rng, "basis", size * plain_form(rng, n), scale / size**2)
    return Case(rng, "gram", size**2 * plain_form(rng, n), scale / size**2)


def mixed_sizes(rng, n):
    sizes = np.array([power(rng, -100, 160) if rng.random() < 0.6 else Fraction(1) for _ in range(n)])
    basis = plain_form(rng, n) * sizes
    return Case(rng, "basis", basis, center=decimals(rng, n, 3) @ inverse(basis))


KINDS = [
    equal_entries,
    cancelling_factor,
    cancelling_basis,
    cancelling_mean,
    skewed_form,
    tiny_couplings,
    near_ties,
    near_a_point,
    range_ends,
    mixed_sizes,
]


def holds(answer, truth, low="log_lower", high="log_upper"):
    """Whether the answer is bounded. Its interval must hold the truth in any case."""
    lower, upper = getattr(answer, low), getattr(answer, high)
    assert lower <= truth <= upper, (answer, lower, mp.nstr(truth, 20), upper)
    return answer.status == "bounded"


def sums(case, truth, **arguments):
    methods = "auto", "enumerate", "sparse", "integral"
    answers = [
        case.lattice.theta(
            scale=case.scale,
            method=method,
            **arguments,
            **OPTIONS | {"time_limit": 2 if method == "auto" else 0.05},
        )
        for method in methods
    ]
    return [holds(answer, truth) for answer in answers if answer.status == "bounded" or answer is answers[0]][
        0
    ]


def shifted(case):
    return sums(case, case.sum().log(), center=case.center)


def batch(case):
    center = np.array(case.center, dtype=float)
    coefficients = inverse(case.basis @ case.basis.T) @ case.basis @ fractions(center)
    outside = fractions(center) - coefficients @ case.basis
    truth = Sum(case.scale * case.form, coefficients).log() - real(case.scale * (outside @ outside))
    found = case.lattice.theta([center, center], scale=case.scale, **OPTIONS)
    assert found.status != "bounded" or found.log_lower[0] <= truth <= found.log_upper[0], found
    return found.status == "bounded"


def twisted(case):
    centered = case.sum(True)
    truth = centered.dual(case.basis @ case.phase / (2 * PI)).log() + centered.log_volume()
    if max(abs(case.basis @ case.phase)) > 10**80:
        raise TooManyPoints
    return sums(case, truth, phase=case.phase)


def nonzero(case):
    about_center = sums(case, case.sum().log_nonzero(), center=case.center, nonzero=True)
    return sums(case, case.sum(True).log_nonzero(), nonzero=True) and about_center


def flatness(case):
    truth = case.sum(True).dual(0 * case.coefficients).log_nonzero()
    return holds(
        case.lattice.smoothing(scale=case.scale, **OPTIONS), truth, "log_epsilon_lower", "log_epsilon_upper"
    )


def smoothing(case):
    epsilon = Fraction(10) ** int(case.phase[0] * 30)
    answer = case.lattice.smoothing(epsilon, **OPTIONS)
    if answer.status != "bounded" or not 0 < answer.width_lower <= answer.width_upper < np.inf:
        return False
    for width, sign in (answer.width_lower, 1), (answer.width_upper, -1):
        own = Sum(PI * Fraction(width) ** 2 * inverse(case.form), 0 * case.coefficients).log_nonzero()
        assert sign * (own - mp.log(real(epsilon))) >= 0, answer
    return True


def moments(case):
    mean, covariance, entropy = precise.moments(case.sum().points(), case.basis)
    answer = case.lattice.moments(case.center, scale=case.scale, **OPTIONS)
    if answer.status != "bounded" or not np.isfinite(answer.covariance).all():
        return False
    # The reference leaves out a weight of exp(-62), at a distance of some basis vectors.
    steps = np.abs(case.sum().rows @ case.basis).sum(axis=0) * Fraction(1, 10**12)
    assert np.all(abs(fractions(answer.mean) - mean) <= fractions(answer.mean_error) + steps / 10**12), answer
    assert abs(answer.entropy - entropy) <= answer.entropy_error + 1e-23, answer
    floors = np.diag(covariance + case.basis.T @ inverse(case.scale * case.form) @ case.basis / 200)
    misses = np.maximum(
        abs(fractions(answer.covariance) - covariance) - np.outer(steps, steps) - Fraction(1e-307), 0
    )
    assert np.all(misses**2 <= Fraction(answer.covariance_error) ** 2 * np.outer(floors, floors)), answer
    return True


def distance(case):
    least = min(energy for _, energy in Sum(case.form, case.coefficients).points(depth=0))
    return holds(case.lattice.distance(case.center, **OPTIONS), mp.sqrt(real(least)), "lower", "upper")


def counts(case):
    centered = Sum(case.form, 0 * case.coefficients)
    top = 2 * min(np.diag(centered.rows @ case.form @ centered.rows.T))
    truth = Counter(energy for _, energy in centered.points(top))
    series, short = case.lattice.series(top, **OPTIONS), case.lattice.short_vectors(top, **OPTIONS)
    assert series.status != "bounded" or dict(zip(series.norms2, series.counts, strict=True)) == truth, series
    return holds(short, truth.total() - 1, "count_lower", "count_upper") and series.status == "bounded"


@pytest.mark.parametrize(
    "question", [shifted, batch, twisted, nonzero, flatness, smoothing, moments, distance, counts]
)
def test_small_lattices(question):
    outcomes = []
    for kind in KINDS:
        for seed in range(ROUNDS):
            rng = np.random.default_rng([zlib.crc32(kind.__name__.encode()), seed])
            case = kind(rng, int(rng.integers(1, 4)))
            with contextlib.suppress(TooManyPoints):
                try:
                    outcomes.append(question(case))
                except ValueError as refusal:
                    assert "limit" in str(refusal) or "1e-308" in str(refusal)
                    outcomes.append(False)
                except AssertionError as failure:
                    raise AssertionError(f"{kind.__name__}, seed {seed}: {failure}") from None
    # Declining everything would pass the rest.
    assert sum(outcomes) >= max(0.85 * len(outcomes), 0.4 * ROUNDS * len(KINDS))


@pytest.mark.parametrize("seed", range(ROUNDS))
def test_equal_entries_in_high_dimension(seed):
    rng = np.random.default_rng(seed)
    n, diagonal = int(rng.integers(10, 40)), Fraction(int(rng.integers(30, 300)), 10)
    coupling = [Fraction(1, 10), Fraction(7, 3), Fraction(1, 10**15), -diagonal / n / 2][seed % 4]
    lattice, offset = Lattice.from_gram(diagonal * identity(n) + coupling), decimals(rng, 1)[0]
    for name, arguments in ("center", (offset, 0)), ("phase", (0, 3 * offset)):
        answer = lattice.theta(**{name: np.full(n, sum(arguments))}, **OPTIONS)
        assert holds(answer, precise.equal_entries(n, diagonal, coupling, *arguments)), answer


@pytest.mark.parametrize("seed", range(58, 58 + ROUNDS))
def test_many_equal_factors(seed):
    rng = np.random.default_rng(seed)
    n, scale, offset = 100_000, rng.uniform(0.2, 4), rng.uniform(0, 3)
    for name, center, phase in ("center", offset, 0), ("phase", 0, offset):
        terms = (
            mp.exp(-scale * (k - mp.mpf(center)) ** 2) * mp.cos(k * mp.mpf(phase)) for k in range(-40, 41)
        )
        assert holds(
            Lattice.named(f"Z{n}").theta(scale=scale, **{name: np.full(n, offset)}),
            n * mp.log(mp.fsum(terms)),
        )


def test_the_distance_near_a_coset_point():
    basis = np.vstack([np.full(9, Fraction(1, 3)), identity(9)[1:]])
    for gap in Fraction(1, 3 * 10**12), Fraction(1, 10**200):
        answer = Lattice.from_basis(basis).distance(np.full(9, Fraction(1, 3) - gap))
        assert holds(answer, real(3 * gap), "lower", "upper") and answer.upper < 3.0001 * gap


def literal(pair):
    rows = zip(np.atleast_2d(pair[0]), np.atleast_2d(pair[1]), strict=True)
    entry = lambda x, y: f"{float(x):.15g}{float(y):+.15g}i"  # noqa: E731
    return str([[entry(x, y) for x, y in zip(*row, strict=True)] for row in rows]).replace("'", "")


def test_riemann_theta_of_typed_decimals():
    resolved = []
    for seed in range(5 * ROUNDS):
        rng = np.random.default_rng(seed)
        g = int(rng.integers(1, 3))
        twist = decimals(rng, (g, g)) * power(rng, 0, 6)
        omega = twist + twist.T, plain_form(rng, g) * power(rng, -5 if g == 1 else -1, 2)
        z = decimals(rng, g) * power(rng, 0, 9), decimals(rng, g) * power(rng, -3, 4)
        a, b = decimals(rng, (2, g)) * int(rng.integers(2))
        directions = decimals(rng, (int(rng.integers(3)), g))
        truth, log_factor = precise.riemann(omega, z, a, b, directions)
        found = thetasum.riemann_theta(literal(z), literal(omega), (a, b), directions, **OPTIONS)
        oscillatory, printed, error = (
            np.ravel(x)[0].item() for x in (found.oscillatory, found.log_factor, found.error)
        )
        assert abs(truth * mp.exp(log_factor - printed) - oscillatory) <= error + 1e-60, (seed, found)
        resolved.append(found.status == "bounded")
    assert np.mean(resolved) > 0.85
