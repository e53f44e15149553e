"""Other ways to do the same work. Each returns its answer and its time."""

import ctypes
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from families import Floats, Rng
from numpy.typing import NDArray

Result = TypeVar("Result")
#: Standard errors in a 99% interval.
Z = 2.576


def timed(work: Callable[[], Result], repeats: int = 1) -> tuple[Result, float]:
    """The result, and the median time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return result, float(np.median(times))


def flint_theta(omega: NDArray[Any], points: NDArray[Any], bits: int = 41) -> tuple[NDArray[Any], float]:
    """Riemann theta to about 1e-12 by `acb_theta_sum`, FLINT's fastest route to one characteristic.

    python-flint does not wrap that function, so it is called in the library that the wheel ships.
    """
    import flint

    library = ctypes.CDLL(str(next(Path(flint.__file__).parents[1].glob("python_flint.libs/libflint*"))))
    complex_size, real_size, nearest = 96, 48, 4

    def call(name: str, *arguments: Any, returns: Any = ctypes.c_void_p) -> Any:
        """Every argument here is a double or one machine word."""
        function = getattr(library, name)
        function.restype = returns
        return function(
            *(ctypes.c_double(x) if isinstance(x, float) else ctypes.c_ssize_t(x) for x in arguments)
        )

    def balls(numbers: NDArray[Any], address: int | None = None) -> int:
        start: int = address or call("_acb_vec_init", numbers.size)
        for index, number in enumerate(numbers.astype(complex).flat):
            call("acb_set_d_d", start + index * complex_size, number.real, number.imag)
        return start

    genus, structures = len(omega), np.zeros((2, 256), np.int64)
    matrix, context = (row.ctypes.data for row in structures)
    call("acb_mat_init", matrix, genus, genus)
    balls(omega, int(structures[0, 0]))
    inputs, outputs, distances = balls(points), balls(np.zeros(len(points))), balls(np.zeros(1))

    def evaluate() -> None:
        call("acb_theta_ctx_tau_init", context, 0, genus)
        call("acb_theta_ctx_tau_set", context, matrix, bits + 8)
        point = call("acb_theta_ctx_z_vec_init", 1, genus)
        for row in range(len(points)):
            call("acb_theta_ctx_z_set", point, inputs + row * genus * complex_size, context, bits + 8)
            call("acb_theta_sum", outputs + row * complex_size, point, 1, context, distances, 0, 0, 0, bits)

    seconds = timed(evaluate)[1]
    parts = [
        call("arf_get_d", outputs + k * real_size, nearest, returns=ctypes.c_double)
        for k in range(2 * len(points))
    ]
    return np.array(parts).view(complex), seconds


def projected(log_weights: Floats, seconds: float, tolerance: float) -> tuple[float, float, float]:
    """The log of the mean weight, its standard error, and the time that `tolerance` would take at 99%.

    The variance is at least that of a log-normal law with these logarithms, since a few thousand
    weights cannot show one that is far larger than their number.
    """
    weights = np.exp(log_weights - log_weights.max())
    variance = max(weights.var() / weights.mean() ** 2, math.expm1(min(log_weights.var(), 700)))
    needed = max(variance * (Z / tolerance) ** 2, 1)
    return (
        log_weights.max() + math.log(weights.mean()),
        math.sqrt(variance / len(weights)),
        seconds / len(weights) * needed,
    )


def klein_log_weights(gram: Floats, phase: Floats, count: int, rng: Rng) -> Floats:
    """Klein's estimator of the sum with a phase, on the reciprocal form, whose terms are positive."""
    triangle = np.linalg.cholesky(math.pi**2 * np.linalg.inv(gram)).T
    pivots, center = triangle.diagonal() ** 2, phase / (2 * math.pi)
    logs, gaps = np.full(count, np.log(pivots / math.pi).sum() / 2), np.zeros((len(gram), count))
    for j in reversed(range(len(gram))):
        middles = center[j] - triangle[j, j + 1 :] @ gaps[j + 1 :] / triangle[j, j]
        choices = np.round(middles) + np.arange(-4, 5)[:, None]
        totals = np.exp(-pivots[j] * (choices - middles) ** 2).cumsum(axis=0)
        logs += np.log(totals[-1])
        gaps[j] = choices[0] + (totals < rng.random(count) * totals[-1]).sum(axis=0) - center[j]
    return logs


def plain_integral_log_weights(gram: Floats, phase: Floats, count: int, rng: Rng) -> Floats:
    """Theorem 3.1's integrand at standard normal points, with no annealing."""
    values, axes = np.linalg.eigh(gram)
    angles = phase + rng.normal(size=(count, len(gram))) * np.sqrt(2 * (values - values[0])) @ axes.T
    series = 1 + sum(2 * math.exp(-values[0] * k * k) * np.cos(k * angles) for k in (1, 2, 3))
    return np.asarray(np.log(series).sum(axis=1))


def fpylll_reduce(basis: NDArray[Any]) -> tuple[Any, float]:
    from fpylll import LLL, IntegerMatrix

    return timed(lambda: LLL.reduction(IntegerMatrix.from_matrix(basis.tolist())), 3)


def fpylll_closest(basis: NDArray[Any], target: NDArray[Any]) -> tuple[NDArray[Any], float]:
    from fpylll import CVP

    reduced, seconds = fpylll_reduce(basis)
    point, search = timed(lambda: CVP.closest_vector(reduced, tuple(target.tolist())))
    return np.array(point), seconds + search


def sage_draws(
    basis: NDArray[Any], sigma: float, center: list[float], count: int
) -> tuple[NDArray[Any], float]:
    from sage.all__sagemath_symbolics import QQ, ZZ, matrix, vector
    from sage.stats.distributions.discrete_gaussian_lattice import DiscreteGaussianDistributionLatticeSampler

    sampler = DiscreteGaussianDistributionLatticeSampler(
        matrix(ZZ, basis.tolist()), sigma, vector(QQ, center)
    )
    return timed(lambda: np.array([[int(x) for x in sampler()] for _ in range(count)]))


def rtklib_lambda(centers: Floats, covariances: Floats) -> tuple[Floats, float]:
    """The two least squared norms of each epoch by RTKLIB's LAMBDA. Filling its arrays is not timed."""
    import pyrtklib

    def filled(values: Floats) -> Any:
        array = pyrtklib.Arr1Ddouble(values.size)
        for index, value in enumerate(values.flat):
            array[index] = value
        return array

    n, search = centers.shape[1], getattr(pyrtklib, "lambda")
    epochs = [
        list(map(filled, (*pair, np.zeros(2 * n), np.zeros(2))))
        for pair in zip(centers, covariances, strict=True)
    ]
    seconds = timed(lambda: [search(n, 2, *epoch) for epoch in epochs], 5)[1]
    return np.array([[epoch[3][0], epoch[3][1]] for epoch in epochs]), seconds


def flint_characteristics(omega: NDArray[Any], z: NDArray[Any], digits: int) -> tuple[NDArray[Any], float]:
    """All characteristics at one point, by FLINT's quasi-linear algorithm."""
    import flint

    flint.ctx.dps = digits
    tau, column = (flint.acb_mat(part.astype(complex).tolist()) for part in (omega, z[:, None]))
    values, seconds = timed(lambda: tau.theta(column), 3)
    return np.array([complex(value) for value in values.entries()]), seconds


def flint_jacobi(taus: NDArray[Any]) -> tuple[NDArray[Any], float]:
    """Jacobi's theta constant at each τ, to 53 bits."""
    import flint

    flint.ctx.prec = 53
    values, seconds = timed(lambda: [complex(flint.acb(0).modular_theta(tau)[2]) for tau in taus.tolist()], 3)
    return np.array(values), seconds


def transfer_likelihoods(checks: NDArray[Any], centers: Floats, scale: float) -> Floats:
    """The log of the sum over the span of some binary checks and twice the unit vectors, about each center.

    One pass over the coordinates keeps a sum for each choice of the checks that have begun and not ended.
    """
    gaps = np.arange(-6, 6).reshape(-1, 2) - centers.T[..., None, None] % 2
    masses = np.exp(-scale * gaps**2).sum(axis=2)
    sums = np.ones((1, len(centers)))
    held: list[int] = []
    for j, column in enumerate(checks.T):
        for check in np.flatnonzero(column & ~checks[:, :j].any(axis=1)).tolist():
            sums = np.concatenate([sums, sums])
            held.append(check)
        parities = (np.arange(len(sums))[:, None] >> np.arange(len(held))) @ column[held] % 2
        sums *= masses[j].T[parities]
        for check in np.flatnonzero(column & ~checks[:, j + 1 :].any(axis=1)).tolist():
            sums = (
                sums.reshape(-1, 2, 2 ** held.index(check), len(centers))
                .sum(axis=1)
                .reshape(-1, len(centers))
            )
            held.remove(check)
    return np.asarray(np.log(sums[0]))


def _pari(gram: NDArray[Any]) -> tuple[Any, Any]:
    from cypari import pari

    pari.allocatemem(1 << 29, silent=True)
    return pari, pari.matrix(len(gram), len(gram), [int(entry) for entry in gram.flat])


def pari_short_vectors(gram: NDArray[Any], norm2: int) -> tuple[int, float]:
    """How many non-zero vectors `qfminim` lists. It stores one of each pair."""
    form = _pari(gram)[1]
    found, seconds = timed(lambda: form.qfminim(norm2), 3)
    return int(found[0]), seconds


def pari_series(gram: NDArray[Any], top: int) -> tuple[list[int], float]:
    """The counts that are not zero: by `qfrep` in low dimension, and else as a modular form."""
    pari, form = _pari(gram)
    if len(gram) < 8:
        halves, seconds = timed(lambda: pari.qfrep(form, top), 3)
        return [1, *(2 * int(half) for half in halves if half)], seconds
    counts, seconds = timed(lambda: pari.mfcoefs(pari.mffromqf(form)[1], top // 2), 3)
    return [int(count) for count in counts if count], seconds


def round_to_e8(centers: Floats) -> Floats:
    """E8 is two cosets of D8. In each, round, and mend an odd sum at the coordinate that is least sure."""
    shifts = np.array([0, 0.5])[:, None, None]
    whole = np.rint(centers - shifts)
    rests = centers - shifts - whole
    least_sure = np.abs(rests).argmax(axis=2)[..., None] == np.arange(8)
    points = whole + shifts + least_sure * np.sign(rests) * (whole.sum(axis=2, keepdims=True) % 2)
    better = ((points - centers) ** 2).sum(axis=2).argmin(axis=0)
    return np.asarray(points[better, np.arange(len(centers))])
