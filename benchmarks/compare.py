"""thetasum beside its peers, on the same work, as Markdown tables. It stops if two answers disagree."""

import argparse
import contextlib
import json
import math
import os
import runpy
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import peers
from families import Floats, rotated, window_top
from peers import timed
from thetasum import (
    DiscreteGaussian,
    Lattice,
    RiemannTheta,
    Theta,
    fix,
    integer_least_squares,
    load,
    riemann_theta,
)
from workloads import SKIES, ambiguities, surface_code

ROOT = Path(__file__).resolve().parent.parent
Table = Iterator[list[Any]]


def duration(seconds: float) -> str:
    for unit, size, below in ("µs", 1e-6, 1e-3), ("ms", 1e-3, 1), ("s", 1, 1e5), ("years", 3.156e7, math.inf):
        if seconds < below:
            return f"{float(f'{seconds / size:.2g}'):g} {unit}"
    return "never"


def rounded(number: float) -> str:
    return f"{float(f'{number:.2g}'):,.10g}"


def row(work: str, ours: float, peer: str, theirs: float, count: int = 1) -> list[str]:
    return [work, duration(ours / count), peer, duration(theirs / count), rounded(theirs / ours)]


def hardest(n: int) -> tuple[Floats, Floats]:
    """A dense form with half its eigenvalues at each end of the window for s = 3, and a uniform phase."""
    rng = np.random.default_rng(n)
    return rotated(np.resize([3, window_top(3)], n), rng), rng.uniform(-math.pi, math.pi, n)


def sums() -> Table:
    """One sum, reduction included; it also draws docs/speed.svg."""
    yield ["n", "Tolerance", "thetasum", "Peer", "Its time", "Ratio"]
    curves: dict[str, list[tuple[int, float]]] = {}
    peers.flint_theta(np.array([[1j]]), np.zeros((1, 1)))  # Its first call fills caches.
    for n in 2, 4, 8, 10, 12, 16, 20, 24:
        gram = rotated(np.random.default_rng(n).uniform(3, 7.5, n), np.random.default_rng(n))
        theta, ours = timed(lambda: Lattice.from_gram(gram).theta(rel_tol=1e-12), 51 if n < 20 else 3)
        assert theta.status == "bounded"
        curves.setdefault("thetasum, bounded to 1e-12", []).append((n, ours))
        if n > 12:
            yield [n, "1e-12", duration(ours), "", "", ""]
            continue
        values, theirs = peers.flint_theta(1j * gram / math.pi, np.zeros((1, n)))
        assert abs(values[0] / theta.value - 1) < 3e-12
        curves.setdefault("FLINT, to 1e-12", []).append((n, theirs))
        yield [n, "1e-12", duration(ours), "FLINT", duration(theirs), rounded(theirs / ours)]
    for n in 50, 100, 300, 1000, 2000:
        gram, phase = hardest(n)
        theta, ours = timed(lambda: Lattice.from_gram(gram).theta(phase=phase, rel_tol=1e-3), 3)
        log, error, theirs = peers.projected(
            *timed(lambda: peers.klein_log_weights(gram, phase, 4000, np.random.default_rng(0))), 1e-3
        )
        assert abs(log - theta.log_value) < 5 * error + 1e-3
        curves.setdefault("thetasum, estimated to 1e-3", []).append((n, ours))
        curves.setdefault("Klein's estimator in NumPy, to 1e-3 (projected)", []).append((n, theirs))
        yield [n, "1e-3", duration(ours), "NumPy Klein", duration(theirs), rounded(theirs / ours)]
    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "thetasum"})
    plt.figure(figsize=(7.5, 4), layout="constrained")
    for (label, points), style in zip(curves.items(), ["C0o-", "C1o-", "C0s--", "C2s--"], strict=True):
        plt.loglog(*np.transpose(points), style, label=label)
    ticks = [2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000]
    plt.xticks(ticks, list(map(str, ticks)))
    plt.xlabel("dimension")
    plt.ylabel("seconds for one sum")
    plt.grid(alpha=0.3)
    plt.legend(loc="lower right")
    plt.savefig(ROOT / "docs/speed.svg", metadata={"Date": None, "Creator": None})


def calls() -> Table:
    """Streams of small problems."""
    yield ["Work", "thetasum", "Peer", "Its time", "Ratio"]
    rng = np.random.default_rng(1)

    for n in SKIES:
        epochs = [ambiguities(n, 0.25, 0.002, rng) for _ in range(12_000 // n)]
        centers, covariances = (np.array(part) for part in zip(*epochs, strict=True))
        found, ours = timed(lambda: integer_least_squares(centers, covariances), 5)
        norms, theirs = peers.rtklib_lambda(centers, covariances)
        assert found.mahalanobis2 is not None and np.allclose(found.mahalanobis2, norms, rtol=1e-5)
        yield row(
            f"The two best integer vectors for a new covariance, n = {n}", ours, "RTKLIB", theirs, len(epochs)
        )
    for stations in 5, 10:
        covariance = np.kron(np.eye(stations) + 1, ambiguities(60, 0.25, 0.002, rng)[1]) / 2
        center = np.linalg.cholesky(covariance) @ rng.normal(size=len(covariance))
        found, ours = timed(lambda: integer_least_squares(center, covariance), 5)
        norms, theirs = peers.rtklib_lambda(center[None], covariance[None])
        assert found.mahalanobis2 is not None and np.allclose(found.mahalanobis2, norms, rtol=1e-5)
        yield row(f"The same for a network, n = {len(center)}", ours, "RTKLIB", theirs)
    epochs = [ambiguities(30, 0.3, 0.008, rng) for _ in range(200)]
    ours = timed(lambda: [fix(*epoch).solution for epoch in epochs], 3)[1]
    yield ["One call of `fix` on a fair model, n = 30", duration(ours / len(epochs)), "", "", ""]
    gram, centers = rotated(np.array([3, 7.5]), rng), rng.uniform(-0.5, 0.5, (2000, 2))
    lattice = Lattice.from_gram(gram)
    logs, ours = timed(lambda: [lattice.theta(center).log_value for center in centers], 5)
    values, theirs = peers.flint_theta(1j * gram / math.pi, -1j * centers @ gram / math.pi)
    assert np.allclose(logs, np.log(values.real) - (centers @ gram * centers).sum(axis=1))
    yield row("One call for a theta value, n = 2", ours, "FLINT", theirs, len(centers))
    for distance in 9, 21:
        generators, centers = surface_code(distance), rng.normal(0, 0.34, (1000, distance**2))
        lattice = Lattice.from_basis(generators)
        thetas, ours = timed(lambda: lattice.theta(centers, scale=4.3, rel_tol=1e-10), 3)
        likelihoods, theirs = timed(
            lambda: peers.transfer_likelihoods(generators[distance**2 :], centers, 4.3), 3
        )
        assert np.allclose(thetas.log_value, likelihoods, rtol=0, atol=1e-9)
        work = f"The likelihood of a surface-GKP syndrome, distance {distance}"
        yield row(work, ours, "A transfer matrix in NumPy", theirs, len(centers))


def centered() -> Table:
    """The forms of `sums` with a random center or phase, which leave no symmetry to use."""
    yield ["n", "With a center", "With a phase"]
    for n in 12, 16, 20, 22, 24:
        gram = rotated(np.random.default_rng(n).uniform(3, 7.5, n), np.random.default_rng(n))
        vector, times = np.random.default_rng(0).uniform(-0.5, 0.5, n), []
        for center, phase in (vector, None), (None, 2 * math.pi * vector):
            theta, seconds = timed(
                lambda: Lattice.from_gram(gram).theta(center, phase=phase, rel_tol=1e-12), 3
            )
            assert theta.status == "bounded"
            times.append(duration(seconds))
        yield [n, *times]


def riemann() -> Table:
    """Riemann's function beside FLINT, set-up included."""
    yield ["Work", "thetasum", "Peer", "Its time", "Ratio"]
    rng = np.random.default_rng(1)

    def matrix(genus: int) -> Any:
        real, imaginary = (
            rotated(rng.uniform(low, high, genus), rng) for low, high in ((-0.5, 0.5), (3, 7.5))
        )
        return real + 1j * imaginary / math.pi

    for genus in 2, 5:
        omega, (real, height) = matrix(genus), rng.uniform(-0.5, 0.5, (2, 100_000, genus))
        z = real + 1j * height @ omega.imag
        found, ours = timed(lambda: riemann_theta(z, omega, abs_tol=1e-12), 9)
        values, theirs = peers.flint_theta(omega, z[::100])
        assert np.abs(values / np.exp(found.log_factor[::100]) - found.oscillatory[::100]).max() < 3e-12
        yield row(f"100,000 points, genus {genus}, to 1e-12", ours, "FLINT", 100 * theirs)
        ours = timed(lambda: RiemannTheta(omega).gradient(z, abs_tol=1e-11), 3)[1]
        yield ["Their gradients, to 1e-11", duration(ours), "", "", ""]
    for genus, digits in (5, None), (3, 100), (2, 1000):
        omega, z = matrix(genus), rng.uniform(-0.3, 0.3, (genus, 2)) @ [1, 1j]
        found, ours = timed(lambda: RiemannTheta(omega).characteristics(z, digits), 5)
        values, theirs = peers.flint_characteristics(omega, z, digits or 16)
        assert np.allclose([complex(value) for value in found.value], values, atol=1e-11)
        work = f"All characteristics, genus {genus}, {f'{digits:,} digits' if digits else 'in doubles'}"
        yield row(work, ours, "FLINT", theirs)
    taus = rng.uniform(-1, 1, 20_000) + 1j * rng.uniform(0.01, 1, 20_000)
    found, ours = timed(lambda: riemann_theta([0], taus[:, None, None]), 5)
    values, theirs = peers.flint_jacobi(taus)
    assert np.allclose(found, values, atol=1e-11)
    yield row("20,000 values of τ", ours, "FLINT", theirs)


def counts() -> Table:
    """Lists, series and decoding. Each lattice starts from its Gram matrix."""
    yield ["Work", "thetasum", "Peer", "Its time", "Ratio"]
    basis = Lattice.named("Leech").reduced_basis()
    leech, ternary = np.rint(basis @ basis.T).astype(int), np.array([[4, 1, 1], [1, 6, 2], [1, 2, 10]])
    found, ours = timed(lambda: Lattice.from_gram(leech).points(4), 5)
    count, theirs = peers.pari_short_vectors(leech, 4)
    assert found.count == count + 1
    yield row("The 196,560 minimal vectors of the Leech lattice", ours, "PARI", theirs)
    for name, gram, top in ("a ternary form", ternary, 10**6), ("the Leech lattice", leech, 2000):
        series, ours = timed(lambda: Lattice.from_gram(gram).series(top), 5)
        wanted, theirs = peers.pari_series(gram, top)
        assert series.counts == wanted
        yield row(f"The series of {name} to the norm {top:,}", ours, "PARI", theirs)
    centers, lattice = np.random.default_rng(1).uniform(0, 8, (200_000, 8)), Lattice.named("E8")
    closest, ours = timed(lambda: lattice.distance(centers).closest, 5)
    rounded_points, theirs = timed(lambda: np.vstack([*map(peers.round_to_e8, np.split(centers, 100))]), 3)
    assert closest is not None and np.array_equal(closest, rounded_points)
    yield row("200,000 closest points in E8", ours, "Conway and Sloane's rule in NumPy", theirs)


def others() -> Table:
    """Reduction, closest vectors and sampling."""
    yield ["Work", "thetasum", "Peer", "Its time"]
    rng = np.random.default_rng(1)

    def q_ary(half: int) -> Any:
        unit = np.eye(half, dtype=int)
        return np.block([[unit, rng.integers(0, 3329, (half, half))], [0 * unit, 3329 * unit]])

    basis = q_ary(50)
    (short, ours), (reduced, theirs) = (
        timed(lambda: Lattice.from_basis(basis).reduced_basis(), 3),
        peers.fpylll_reduce(basis),
    )
    assert not np.any((short[:, :50] @ basis[:50] - short) % 3329) and np.linalg.norm(
        short
    ) < 1.5 * np.linalg.norm([list(row) for row in reduced])
    yield ["LLL, q = 3329, n = 100", duration(ours), "fpylll", duration(theirs)]
    totals = np.zeros(2)
    for basis, target in [(q_ary(20), rng.integers(0, 3329, 40)) for _ in range(10)]:
        (distance, ours), (point, theirs) = (
            timed(lambda: Lattice.from_basis(basis).distance(target)),
            peers.fpylll_closest(basis, target),
        )
        assert distance.exact and math.isclose(distance.upper, np.linalg.norm(point - target))
        totals += ours, theirs
    yield [
        "A closest vector, q = 3329, n = 40, LLL included (mean of 10)",
        duration(totals[0] / 10),
        "fpylll",
        duration(totals[1] / 10),
    ]

    basis = 10 * np.eye(50, dtype=int) + rng.integers(-1, 2, (50, 50))
    (draws, ours), (sage, theirs) = (
        timed(lambda: Lattice.from_basis(basis).sample(500_000, sigma=60), 3),
        peers.sage_draws(basis, 60, [0] * 50, 50),
    )
    assert (
        draws.status == "bounded"
        and abs(draws.points.std() / 60 - 1) < 1e-3
        and abs(sage.std() / 60 - 1) < 0.07
    )
    yield [
        "Draws, n = 50, basis 10 I + {-1, 0, 1}, σ = 60",
        f"{rounded(500_000 / ours)} a second",
        "Sage",
        f"{50 / theirs:.0f} a second",
    ]
    gram, center = rotated(np.resize([math.pi**2 / 7, math.pi**2 / 3], 500), rng), rng.random(500)
    for method, count in ("auto", 10_000), ("gibbs", 1024):
        draws, ours = timed(
            lambda: Lattice.from_gram(gram).sample(count, center=center, tv=1e-6, method=method)
        )
        assert draws.status == "bounded"
        work = f"Draws, n = 500, dense, eigenvalues π²/7 and π²/3, proved to 1e-6, by `{draws.method}`"
        yield [work, f"{rounded(count / ours)} a second", "", ""]
    basis = np.array([[7, 5], [12, 5]])
    law = DiscreteGaussian(Lattice.from_basis(basis), [2.5, 2.5], sigma=1)
    frequencies = [
        np.unique(points, axis=0, return_counts=True)
        for points in (law.rvs(2000, 1), peers.sage_draws(basis, 1, [2.5, 2.5], 2000)[0])
    ]
    ours, theirs = (np.maximum(counts / 2000 - law.pmf(values), 0).sum() for values, counts in frequencies)
    yield [
        "Total variation of 2,000 draws, basis (7, 5), (12, 5), σ = 1",
        f"{ours:.3f}",
        "Sage",
        f"{theirs:.2f}",
    ]


def exact() -> Table:
    """Draws a second with a loose and with a cryptographic bound, set-up included."""
    yield ["Lattice", "Method", "`--tv 1e-6`", "`--tv 2^-128`"]
    rng = np.random.default_rng(1)
    smooth = Lattice.from_basis(10 * np.eye(50, dtype=int) + rng.integers(-1, 2, (50, 50)))
    for name, lattice, sigma, method in [
        ("Basis (7, 5), (12, 5), σ = 3", Lattice.from_basis([[7, 5], [12, 5]]), 3, "enumerate"),
        ("Basis 10 I + {-1, 0, 1}, n = 50, σ = 60", smooth, 60, "rejection"),
        ("Two equations, n = 100, σ = 1", Lattice.kernel(rng.integers(-1, 2, (2, 100))), 1, "rejection"),
        ("Leech, σ = 0.5", Lattice.named("Leech"), 0.5, "trellis"),
        (
            "q = 3329, n = 256, σ = 5000",
            Lattice.kernel(rng.integers(0, 3329, (128, 256)), 3329),
            5000,
            "rejection",
        ),
    ]:
        count, rates = 10**7 // lattice.dimension // (100 if "equations" in name else 1), []
        for tv in 1e-6, 2.0**-128:
            draws, seconds = timed(lambda: lattice.sample(count, sigma=sigma, tv=tv, method=method), 3)
            assert draws.tv_bound is not None and draws.tv_bound <= tv
            rates.append(rounded(count / seconds))
        yield [name, f"`{method}`", *rates]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), contextlib.redirect_stdout(None):
        example = runpy.run_path(str(Path(__file__).resolve().parents[1] / "examples" / "falcon.py"))
    trapdoor = Lattice.from_basis(example["secret_basis"](rng))
    hashes = np.hstack([rng.integers(0, 12289, (4000, 512)), np.zeros((4000, 512))])
    jobs: dict[str, Callable[[float], int]] = {
        "Falcon-512, a new center for each draw": (
            lambda tv: trapdoor.sample(center=hashes, sigma=165.7, tv=tv).count
        ),
        "The same, with one call for each": (
            lambda tv: sum(trapdoor.sample(center=own, sigma=165.7, tv=tv).count for own in hashes[:300])
        ),
    }
    for name, job in jobs.items():
        runs = (timed(lambda: job(tv), 2) for tv in (1e-6, 2.0**-128))
        yield [name, "`rejection`", *(rounded(count / seconds) for count, seconds in runs)]


def noise() -> Table:
    """Exact draws on the integers with a key from the system, beside OpenDP's."""
    import opendp.prelude as dp

    dp.enable_features("contrib")
    space = dp.vector_domain(dp.atom_domain(T="i64")), dp.l2_distance(T="f64")
    yield ["σ", "thetasum", "OpenDP", "Ratio"]
    for name, sigma in ("3.2", 3.2), ("1e6", 1e6), ("1e15", 1e15), ("2¹²⁸", 2**128):
        draws, ours = timed(
            lambda: Lattice.named("Z1").sample(10**6, sigma=sigma, tv="2^-128", secure=True), 2
        )
        assert abs(np.std(draws.points.astype(float)) / sigma - 1) < 0.01
        rates = [draws.count / ours]
        if sigma < 2**60:
            noisy, theirs = timed(lambda: dp.m.make_gaussian(*space, sigma)([0] * 20_000), 2)
            rates += [len(noisy) / theirs, rates[0] * theirs / len(noisy)]
        yield [name, *map(rounded, rates), *[""] * (3 - len(rates))]


def annealing() -> Table:
    """The paper's integral at s = 3, to 1e-2, with the exponent of n fitted to the times."""
    yield ["n", "`integral`", "`walk`", "Plain Monte Carlo (projected)"]
    sizes, times = [50, 100, 200, 400, 800], []
    for n in sizes:
        gram, phase = hardest(n)
        lattice = Lattice.from_gram(gram)
        (annealed, first), (walked, second) = (
            timed(lambda: lattice.theta(phase=phase, rel_tol=1e-2, method=m, seed=1))
            for m in ("integral", "walk")
        )
        assert abs(annealed.log_value - walked.log_value) < 2e-2
        plain = peers.projected(
            *timed(lambda: peers.plain_integral_log_weights(gram, phase, 20_000, np.random.default_rng(0))),
            1e-2,
        )[2]
        times.append([first, second, plain])
        yield [n, *map(duration, times[-1])]
    for label, start in ("Fitted exponent", 0), ("Exponent from 400 to 800", 3):
        slopes = np.polyfit(np.log(sizes[start:]), np.log(times[start:]), 1)[0]
        yield [label, *(f"{slope:.1f}" for slope in slopes)]


def measured(arguments: str, folder: str, status: str) -> list[str]:
    """The time and the peak memory that the command takes for an answer of this status."""
    program = ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "release/thetasum"
    # GNU time measures the child alone; a forked copy of this process would count its arrays.
    command = ["time", "--format", "%e %M", str(program), "theta", *arguments.split(), "--json", "--quiet"]
    done = subprocess.run(command, cwd=folder, capture_output=True, check=True, text=True)
    assert json.loads(done.stdout)["status"] == status
    seconds, kilobytes = map(float, done.stderr.split())
    return [duration(seconds), f"{kilobytes / 1000:,.0f} MB"]


def growth() -> Table:
    """The whole process, from .npy files, to 1e-2."""
    yield ["n", "Time", "Peak memory"]
    for n in 100, 1000, 4000, 10_000:
        with tempfile.TemporaryDirectory() as folder:
            # A random symmetric matrix fills the window as a semicircle, and needs no QR of this size.
            rng = np.random.default_rng(n)
            noise = rng.normal(size=(n, n)) * (0.75 / math.sqrt(n))
            np.save(f"{folder}/gram.npy", noise + noise.T + 5.25 * np.eye(n))
            np.save(f"{folder}/phase.npy", rng.uniform(-math.pi, math.pi, n))
            del noise
            figures = measured("--gram gram.npy --phase phase.npy --rel-tol 1e-2", folder, "estimated")
        yield [f"{n:,}", *figures]


def of_height_model(width: int, length: int, tolerance: float, status: str) -> list[str]:
    """The time and the memory of the whole process, for a grid inside the window, from Matrix Market."""
    n = width * length
    sites = np.arange(1, n + 1).reshape(length, width)
    parts = (sites, sites, 2.28), (sites[1:], sites[:-1], -0.24), (sites[:, 1:], sites[:, :-1], -0.24)
    lines = [
        f"{i} {j} {x}" for rows, columns, x in parts for i, j in zip(rows.flat, columns.flat, strict=True)
    ]
    header = f"%%MatrixMarket matrix coordinate real symmetric\n{n} {n} {len(lines)}"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "gram.mtx").write_text("\n".join([header, *lines]))
        np.save(f"{folder}/center.npy", np.full(n, 0.3))
        return measured(f"--gram gram.mtx --center center.npy --rel-tol {tolerance}", folder, status)


def sparse() -> Table:
    yield ["Grid", "Tolerance", "Time", "Peak memory"]
    for side, tolerance in (100, 1e-2), (300, 1e-2), (1000, 0.1):
        yield [f"{side:,} × {side:,}", tolerance, *of_height_model(side, side, tolerance, "estimated")]


def thin() -> Table:
    yield ["Grid", "Tolerance", "Time", "Peak memory"]
    for width, length, tolerance in (1, 1_000_000, 1e-6), (4, 300, 1e-9), (5, 100, 1e-6):
        yield [f"{width} × {length:,}", tolerance, *of_height_model(width, length, tolerance, "bounded")]


def large() -> Table:
    """Inputs whose size is the difficulty. Each is checked against a value that takes no lattice sum."""
    yield ["Work", "Time"]
    rng, steps = np.random.default_rng(2), np.arange(-6, 7)
    weights = np.exp(-3.0 * steps**2)
    variance = weights @ steps**2 / weights.sum()

    def check(theta: Theta, n: int, form: Floats) -> None:
        """By the central limit theorem, two sums of many coordinates are nearly normal."""
        assert theta.status == "bounded"
        assert abs(theta.log_value - n * math.log(weights.sum()) + np.linalg.slogdet(form)[1] / 2) < 1e-2

    factor = rng.normal(size=(2, 1_000_000)) / 1000
    theta, seconds = timed(lambda: Lattice.from_factor(factor, 3).theta(), 3)
    check(theta, 1_000_000, np.eye(2) + variance * factor @ factor.T)
    yield ["A factor of two rows, n = 1,000,000, bounded", duration(seconds)]
    equations = rng.integers(-3, 4, (2, 10_000))
    theta, seconds = timed(lambda: Lattice.kernel(equations).theta(scale=3), 3)
    check(theta, 10_000, 2 * math.pi * variance * equations @ equations.T)
    yield ["Two equations with entries up to 3 in 10,000 unknowns, bounded", duration(seconds)]
    with tempfile.TemporaryDirectory() as folder:
        matrix = rng.normal(size=(4000, 4000))
        np.savetxt(f"{folder}/matrix.txt", matrix)
        found, seconds = timed(lambda: load(f"{folder}/matrix.txt"), 3)
    assert np.array_equal(found, matrix)
    yield ["Reading 4,000 × 4,000 doubles as text", duration(seconds)]


SECTIONS: dict[str, Callable[[], Table]] = {
    section.__name__: section
    for section in (
        sums,
        centered,
        calls,
        riemann,
        counts,
        others,
        exact,
        noise,
        annealing,
        growth,
        sparse,
        thin,
        large,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sections", nargs="*", help=f"any of {', '.join(SECTIONS)} and kernels; by default all"
    )
    for name in parser.parse_args().sections or [*SECTIONS, "kernels"]:
        print(f"\n## {name}\n", flush=True)
        if name == "kernels":
            subprocess.run(["cargo", "bench", "--quiet", "--bench", "kernels"], cwd=ROOT, check=True)
            continue
        for index, cells in enumerate(SECTIONS[name]()):
            print("|", " | ".join(map(str, cells)), "|", flush=True)
            if index == 0:
                print("|---" * len(cells) + "|")
