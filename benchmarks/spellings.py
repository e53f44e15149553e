"""Does the way a lattice is written matter? The time of each spelling, as a Markdown table."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from thetasum import Lattice
from workloads import surface_code

Array = NDArray[np.float64]
Spelling = tuple[str, Lattice, Array, dict[str, Any]]
CENTERS = 64
TOLERANCE = 1e-8


def spellings(plain: Lattice, scale: float, rng: np.random.Generator) -> Iterator[Spelling]:
    """Each with the same centers and the same weights."""
    basis = np.asarray(plain.reduced_basis(), float)
    rank, n = basis.shape
    centers = rng.random((CENTERS, rank)) @ basis
    yield "plain", plain, centers, {"scale": scale}
    mixed = basis[rng.permutation(rank)]
    for _ in range(rank):
        i, j = rng.choice(rank, 2, replace=False)
        mixed[i] += mixed[j]
    order, root = rng.permutation(n), np.sqrt(np.pi)
    factor = root * mixed[:, order]
    yield "√π, mixed", Lattice.from_basis(factor), root * centers[:, order], {"scale": scale / np.pi}
    if rank == n:
        lengths = rng.uniform(0.5, 2, n)
        shape = {"ellipsoid": np.diag(lengths**2 / (2 * scale))}
        yield "stretched", Lattice.from_basis(basis * lengths), centers * lengths, shape
    gram = Lattice.from_gram(np.round(mixed @ mixed.T))
    yield "Gram matrix", gram, centers @ np.linalg.pinv(mixed), {"scale": scale}
    turn = np.linalg.qr(rng.normal(size=(n, n)))[0]
    yield "rotated", Lattice.from_basis(mixed @ turn), centers @ turn, {"scale": scale}


def seconds(spelling: Spelling, truth: Array) -> tuple[float, float]:
    """For the first batch, and for one center once prepared. Infinite if it is not `bounded`."""
    _, lattice, centers, width = spelling
    times = []
    for _ in range(4):
        start = time.perf_counter()
        found = lattice.theta(centers, rel_tol=TOLERANCE, time_limit=20, allow_unresolved=True, **width)
        times.append(time.perf_counter() - start)
        if np.any(np.asarray(found.status) != "bounded"):
            return np.inf, np.inf
        assert np.allclose(found.log_value, truth, rtol=0, atol=2 * TOLERANCE), "the spellings disagree"
    return times[0], min(times[1:]) / CENTERS


def main() -> None:
    rng = np.random.default_rng(1)
    cases = [(name, Lattice.named(name), np.pi) for name in ("A12", "D16", "E8", "BW16", "Leech", "BW32")]
    cases += [(f"Surface code, distance {d}", Lattice.from_basis(surface_code(d)), 4.3) for d in (5, 9)]
    print("| Lattice | Fastest | Slowest | Its spelling | Ratio | Longest first batch |")
    print("|---|--:|--:|---|--:|--:|")
    for name, plain, scale in cases:
        written = list(spellings(plain, scale, rng))
        truth = plain.theta(written[0][2], scale=scale).log_value
        times = {own[0]: seconds(own, truth) for own in written}
        ranked = sorted((each, kind) for kind, (_, each) in times.items())
        (least, _), (most, kind) = ranked[0], ranked[-1]
        first = max(own[0] for own in times.values())
        ends = f"{least * 1e6:.3g} µs | {most * 1e6:.3g} µs"
        print(f"| {name} | {ends} | {kind} | {most / least:.2g} | {first:.2g} s |")


if __name__ == "__main__":
    main()
