"""Random problems whose exact answers come from methods that the library's estimators do not use."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from thetasum import Lattice

Floats = NDArray[np.float64]
Rng = np.random.Generator


@dataclass
class Problem:
    lattice: Lattice
    #: The width, and the center or the phase.
    arguments: dict[str, Any]
    log_theta: float
    #: The mean of the discrete Gaussian; `None` with a phase.
    mean: Floats | None
    #: Whether the form is inside the paper's window for this sum.
    in_window: bool = False
    #: Whether its graph is thin, so that only a walk that is asked for by name estimates anything.
    is_thin: bool = False


def window_top(s: float) -> float:
    return s + math.exp(s) * (1 - math.exp(-s)) ** 2 * (1 - math.exp(-2 * s)) / 4


def rotated(eigenvalues: Floats, rng: Rng) -> Floats:
    """A form with these eigenvalues and random eigenvectors."""
    axes = np.linalg.qr(rng.normal(size=(len(eigenvalues),) * 2))[0]
    form = axes @ np.diag(eigenvalues) @ axes.T
    return np.asarray((form + form.T) / 2)


def transfer(
    diagonal: float, links: Floats, center: Floats, phases: Floats
) -> tuple[NDArray[Any], NDArray[Any]]:
    """For a tridiagonal form and each row of phases on x - center: the log of the sum, and the mean of x.

    One pass along the chain carries the weight of each value of the last coordinate, and its first moments.
    """
    n, steps = len(center), np.arange(-7, 8)
    state = np.zeros((len(phases), n + 1, 1), complex)
    state[:, n] = 1
    logs, before = np.zeros(len(phases)), np.zeros(1)
    for j in range(n):
        gaps = np.round(center[j]) + steps - center[j]
        state = state @ np.exp(-2 * (links[j - 1] if j else 0) * np.outer(before, gaps) - diagonal * gaps**2)
        state *= np.exp(1j * np.outer(phases[:, j], gaps))[:, None]
        state[:, j] = state[:, n] * (gaps + center[j])
        size = np.abs(state[:, n]).sum(axis=1)
        state, logs, before = state / size[:, None, None], logs + np.log(size), gaps
    totals = state.sum(axis=2)
    return logs + np.log(totals[:, n]), totals[:, :n] / totals[:, n:]


def chain(rng: Rng, in_window: bool, rank: int, twisted: bool, is_hidden: bool = False) -> Problem:
    """A chain plus `rank` (0 or 1) dense terms, with its coordinates shuffled."""
    n, s = int(rng.integers(40, 161)), rng.uniform(1, 4)
    low, high = (s, window_top(s)) if in_window else (s / 2 + 0.5, window_top(s) + rng.uniform(1, 3))
    if not twisted:
        low, high = math.pi**2 / high, math.pi**2 / low
    dense = rng.normal(size=n)
    dense *= math.sqrt(rank * (high - low) / 4) / np.linalg.norm(dense)
    high -= float(dense @ dense)
    links = rng.choice([-0.25, 0.25], n - 1) * (high - low)
    form = (
        np.diag(np.full(n, (low + high) / 2))
        + np.diag(links, 1)
        + np.diag(links, -1)
        + np.outer(dense, dense)
    )
    vector = rng.uniform(-math.pi, math.pi, n) * (rng.random() < 0.8)
    center, phase = (np.zeros(n), vector) if twisted else (vector, np.zeros(n))
    # exp(-(v.x)^2) is the mean of exp(i sqrt(2) t v.x) over a standard normal t.
    nodes, weights = np.polynomial.hermite_e.hermegauss(60 if rank else 1)
    logs, means = transfer((low + high) / 2, links, center, phase + math.sqrt(2) * np.outer(nodes, dense))
    terms = weights / weights.sum() * np.exp(logs - logs.real.max())
    order = rng.permutation(n)
    arguments = {"phase" if twisted else "center": vector[order]}
    mean = None if twisted else (terms @ means / terms.sum()).real[order]
    log_theta = logs.real.max() + math.log(terms.sum().real)
    form = form[np.ix_(order, order)]
    problem = Problem(Lattice.from_gram(form), arguments, log_theta, mean, in_window, is_thin=rank == 0)
    return in_another_basis(problem, form, rng) if is_hidden else problem


def in_another_basis(problem: Problem, form: Floats, rng: Rng) -> Problem:
    """Each basis vector gets multiples of half of the others, so that the graph is all but complete."""
    n = len(form)
    mixed = np.zeros((n, n))
    mixed[: n // 2, n // 2 :] = rng.integers(-1, 2, (n // 2, n - n // 2))
    change, inverse = np.eye(n) + mixed, np.eye(n) - mixed
    arguments = {
        name: change @ vector if name == "phase" else vector @ inverse
        for name, vector in problem.arguments.items()
    }
    mean = None if problem.mean is None else problem.mean @ inverse
    return Problem(Lattice.from_gram(change @ form @ change.T), arguments, problem.log_theta, mean)


def by_characters(
    basis: NDArray[Any], words: NDArray[Any], modulus: int, scale: float, center: Floats
) -> Problem:
    """The x whose product with every word is a multiple of the modulus. The words are a whole group."""
    steps = np.arange(-12, 13)
    waves = np.exp(2j * np.pi * np.outer(np.arange(modulus), steps) / modulus)
    weights = np.exp(-scale * (steps[:, None] - center) ** 2)
    masses: NDArray[Any] = waves @ weights
    moments: NDArray[Any] = waves @ (weights * steps[:, None])
    if not center.any():
        # The law is symmetric, and real arithmetic is several times faster.
        masses, moments = masses.real, np.zeros_like(moments.real)
    columns = np.arange(len(center))
    factors = masses[words, columns]
    terms = np.prod(factors / masses[0], axis=1)
    log_theta = np.log(masses[0].real).sum() + math.log(terms.mean().real)
    mean = (terms @ (moments[words, columns] / factors) / terms.sum()).real
    return Problem(Lattice.from_basis(basis), {"scale": scale, "center": center}, log_theta, mean)


def near_self_dual(rng: Rng, n: int, index: float) -> float:
    """A scale from 0.7 to 1.5 times the one at which the lattice and its dual have the same volume."""
    return rng.uniform(0.7, 1.5) * math.pi / math.pow(index, 2 / n)


def root(rng: Rng) -> Problem:
    """A_n or D_n, half the time about a random center."""
    n, is_a = int(rng.integers(40, 161)), rng.random() < 0.5
    basis = np.eye(n, dtype=int) - np.eye(n, k=1, dtype=int)
    basis[-1, -2] = 1
    center = rng.uniform(-0.5, 0.5, n) * (rng.random() < 0.5)
    # For A_n, a modulus that no sum of the coordinates comes near stands for the equation itself.
    modulus = 200 if is_a else 2
    words = np.outer(np.arange(modulus), np.ones(n, int))
    return by_characters(basis[:-1] if is_a else basis, words, modulus, near_self_dual(rng, n, 2), center)


def code(rng: Rng) -> Problem:
    """Construction A on a random binary code with 14 checks."""
    n, checks = int(rng.integers(40, 161)), 14
    parity = rng.integers(0, 2, (checks, n - checks))
    basis = np.eye(n, dtype=int)
    basis[:checks, :checks] *= 2
    basis[checks:, :checks] = parity.T
    words = (
        (np.arange(2**checks)[:, None] >> np.arange(checks) & 1)
        @ np.hstack([np.eye(checks, dtype=int), parity])
        % 2
    )
    return by_characters(basis, words, 2, near_self_dual(rng, n, 2**checks), np.zeros(n))


def congruence(rng: Rng, planted: bool = False, modulus: int = 30011) -> Problem:
    """One random congruence. A planted center is so near a lattice point that its term counts."""
    n = int(rng.integers(40, 161))
    row = np.append(1, rng.integers(1, modulus, n - 1))
    basis = np.eye(n, dtype=int)
    basis[:, 0] = np.append(modulus, -row[1:])
    scale, noise = near_self_dual(rng, n, modulus), rng.normal(size=n)
    center = noise * math.sqrt(planted * rng.uniform(0.5, 8) / scale) / np.linalg.norm(noise)
    problem = by_characters(basis, np.outer(np.arange(modulus), row) % modulus, modulus, scale, center)
    assert problem.mean is not None
    point = rng.integers(-3, 4, n) @ basis * planted
    return Problem(
        problem.lattice, {"scale": scale, "center": center + point}, problem.log_theta, problem.mean + point
    )


def glued(rng: Rng) -> Problem:
    """Z^n and its shifts by the multiples of w / q. Each shift is a cluster that a method could miss."""
    n, modulus = int(rng.integers(40, 161)), int(rng.choice([2, 3, 5, 12, 50]))
    glue = np.append(1, rng.integers(1, int(rng.choice([2, min(3, modulus), modulus])), n - 1))
    basis = modulus * np.eye(n, dtype=int)
    basis[0] = glue
    # The center is at the origin, or near the line to the next shift, where two clusters compete.
    scale = rng.uniform(0.3, 1.5) * math.pi
    center = (rng.uniform(0.45, 0.5) * glue / modulus + rng.normal(size=n) * 0.1) * (rng.random() < 0.7)
    shifts = (np.outer(np.arange(modulus), glue) / modulus - center + 0.5) % 1 - 0.5
    gaps = shifts[..., None] + np.arange(-8, 9)
    weights = np.exp(-scale * gaps**2)
    logs = np.log(weights.sum(axis=2)).sum(axis=1)
    shares = np.exp(logs - logs.max())
    mean = center + shares @ ((weights * gaps).sum(axis=2) / weights.sum(axis=2)) / shares.sum()
    arguments = {"scale": scale / modulus**2, "center": modulus * center}
    return Problem(Lattice.from_basis(basis), arguments, logs.max() + math.log(shares.sum()), modulus * mean)


def two_phases(rng: Rng) -> Problem:
    """A chain less a dense term, about a center between two far clusters of points that share the weight."""
    n, diagonal = int(rng.integers(40, 161)), rng.uniform(3.2, 3.8)
    links, signs = rng.uniform(-0.1, 0.1, n - 1), rng.choice([-1.0, 1.0], n)
    dense, center = signs * math.sqrt(rng.uniform(2, 2.8) / n), signs * rng.uniform(0.47, 0.5)
    form = diagonal * np.eye(n) + np.diag(links, 1) + np.diag(links, -1) - np.outer(dense, dense)
    # exp((v.x)^2) is the mean of exp(sqrt(2) t v.x) over a standard normal t.
    step = 0.5
    nodes = np.arange(-60, 60, step)
    logs, means = transfer(diagonal, links, center, -1j * math.sqrt(2) * np.outer(nodes, dense))
    logs = logs.real - nodes**2 / 2
    terms = np.exp(logs - logs.max())
    log_theta = logs.max() + math.log(terms.sum() * step / math.sqrt(2 * math.pi))
    return Problem(Lattice.from_gram(form), {"center": center}, log_theta, terms @ means.real / terms.sum())


def positioning(rng: Rng) -> Problem:
    """Double-differenced ambiguities of 15 to 30 satellites on two bands, in the geometry-free model.

    Each satellite's error is its own less that of a reference satellite. Given the reference's, the pairs are
    independent, so the sum is an integral over the plane of a product of plane sums.
    """
    count = int(rng.integers(15, 31))
    wavelengths = 299.792458 / np.array([1575.42, 1227.60])
    code, ionosphere, phase = rng.uniform(0.1, 0.3), rng.uniform(0.005, 0.02), 0.002
    effects = np.array([[code, code], ionosphere * (wavelengths / wavelengths[0]) ** 2, *(phase * np.eye(2))])
    own = effects.T @ effects / np.outer(wavelengths, wavelengths)
    elevations = rng.uniform(1, 2.5, count)
    covariance = np.kron(np.diag(elevations) + 1, own)
    center = np.linalg.cholesky(covariance) @ rng.normal(size=2 * count) + rng.integers(-999, 999, 2 * count)
    # Lagrange's reduction, in coordinates where the reference's error is standard.
    whiten = np.linalg.inv(np.linalg.cholesky(own))
    basis = whiten.T.copy()
    for _ in range(20):
        basis = np.array([basis[1] - round(basis[0] @ basis[1] / (basis[0] @ basis[0])) * basis[0], basis[0]])
    step = 0.18
    nodes = (np.indices((81, 81)).reshape(2, -1).T - 40) * step
    box = np.indices((41, 41)).reshape(2, -1).T - 20
    logs, means = -(nodes**2).sum(axis=1) / 2, []
    for elevation, target in zip(elevations, center.reshape(-1, 2) @ whiten.T, strict=True):
        gaps = (np.round(np.linalg.solve(basis.T, target)) + box) @ basis - target
        gaps = gaps[(gaps**2).sum(axis=1) < 18**2]
        exponents = nodes @ gaps.T - (gaps**2).sum(axis=1) / 2 - (nodes**2).sum(axis=1)[:, None] / 2
        weights = np.exp(exponents / elevation)
        logs += np.log(weights.sum(axis=1))
        means.append(weights @ gaps / weights.sum(axis=1)[:, None] @ np.linalg.inv(whiten).T)
    terms = np.exp(logs - logs.max())
    log_theta = logs.max() + math.log(terms.sum() * step**2 / (2 * math.pi) * (1 + (1 / elevations).sum()))
    mean = center + terms @ np.hstack(means) / terms.sum()
    return Problem(Lattice.from_covariance(covariance), {"center": center}, log_theta, mean)


def over_tree(
    parents: list[int], values: list[Floats], logs: list[Floats], link: Callable[[int], Floats]
) -> tuple[float, list[Floats]]:
    """The log of the sum and each node's mean, by belief propagation.

    Node j has a state for each row of `values[j]`, and `link(j)` has the weights between its states and those
    of its parent, which comes before it.
    """
    beliefs, messages, log = [np.exp(own) for own in logs], {}, 0.0
    for j in reversed(range(len(parents))):
        log += math.log(total := beliefs[j].sum())
        beliefs[j] /= total
        if j:
            messages[j] = beliefs[j] @ link(j)
            beliefs[parents[j]] *= messages[j]
    for j in range(1, len(parents)):
        beliefs[j] *= link(j) @ (beliefs[parents[j]] / messages[j])
    return log, [belief @ own for belief, own in zip(beliefs, values, strict=True)]


def tree_sum(parents: list[int], diagonal: Floats, links: Floats, center: Floats) -> tuple[float, Floats]:
    """For the form with the entry `links[j]` between j and its parent."""
    gaps = np.round(center)[:, None] + np.arange(-9, 10) - center[:, None]
    log, means = over_tree(
        parents,
        list(gaps),
        list(-diagonal[:, None] * gaps**2),
        lambda j: np.exp(-2 * links[j] * np.outer(gaps[j], gaps[parents[j]])),
    )
    return log, np.array(means) + center


def tree(rng: Rng) -> Problem:
    """A diagonally dominant form on a random tree, with links of either sign."""
    n = int(rng.integers(500, 901))
    parents = [0, *(int(rng.integers(max(0, j - 30), j)) for j in range(1, n))]
    links = np.append(0, rng.uniform(-1, 1, n - 1)) * rng.uniform(0.2, 1.2)
    diagonal = rng.uniform(0.5, 2) + abs(links) + np.bincount(parents, abs(links), n)
    form, center = np.zeros((n, n)), rng.uniform(-3, 3, n)
    form[np.arange(n), parents] = links
    log, mean = tree_sum(parents, diagonal, links, center)
    return Problem(Lattice.from_gram(form + form.T + np.diag(diagonal)), {"center": center}, log, mean)


def strip(rng: Rng) -> Problem:
    """A height model on a grid of width 3, about a constant center."""
    length, stiffness, mass = int(rng.integers(170, 301)), rng.uniform(0.2, 1.5), rng.uniform(0.7, 2)
    center = rng.uniform(0, 0.5)
    across, along = (2 * np.eye(k) - np.eye(k, k=1) - np.eye(k, k=-1) for k in (3, length))
    form = stiffness * (np.kron(along, np.eye(3)) + np.kron(np.eye(length), across)) + mass * np.eye(
        3 * length
    )
    gaps: Any = np.indices((8, 8, 8)).reshape(3, -1).T - 3 - center
    link, own = np.exp(2 * stiffness * gaps @ gaps.T), -(gaps @ form[:3, :3] * gaps).sum(axis=1)
    log, means = over_tree([0, *range(length - 1)], [gaps] * length, [own] * length, lambda _: link)
    return Problem(
        Lattice.from_gram(form), {"center": np.full(3 * length, center)}, log, np.ravel(means) + center
    )


#: Each family makes a problem; the flag says whether it may have a phase.
FAMILIES: dict[str, Callable[[Rng, bool], Problem]] = {
    "chain, in window": lambda rng, phase: chain(rng, True, 0, phase and rng.random() < 0.5),
    "chain in another basis": lambda rng, phase: chain(
        rng, True, 0, phase and rng.random() < 0.5, is_hidden=True
    ),
    "chain + low rank, in window": lambda rng, phase: chain(rng, True, 1, phase and rng.random() < 0.5),
    "chain + low rank, outside": lambda rng, phase: chain(rng, False, 1, phase and rng.random() < 0.5),
    "root": lambda rng, _: root(rng),
    "code": lambda rng, _: code(rng),
    "congruence": lambda rng, _: congruence(rng),
    "planted center": lambda rng, _: congruence(rng, planted=True),
    "glued": lambda rng, _: glued(rng),
    "two phases": lambda rng, _: two_phases(rng),
    "positioning": lambda rng, _: positioning(rng),
    "sparse tree": lambda rng, _: replace(tree(rng), is_thin=True),
    "sparse strip": lambda rng, _: replace(strip(rng), is_thin=True),
}
