"""Does `auto` choose well? Its time over that of the fastest method, as a Markdown table."""

import argparse
import math
import pickle
import statistics
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from audit import seeded
from families import FAMILIES
from thetasum import Lattice
from workloads import ambiguities, surface_code

METHODS = {
    "theta": ("enumerate", "walk", "integral", "sparse", "trellis", "transfer"),
    "moments": ("enumerate", "walk", "integral", "trellis", "transfer"),
}
#: Below this many seconds, a ratio shows only the noise of the clock.
LEAST = 0.02
Case = tuple[Lattice, dict[str, Any]]


def of_family(family: str, run: int) -> Case:
    problem = seeded(family, run, False)
    return problem.lattice, problem.arguments


def syndrome(run: int) -> Case:
    center = np.random.default_rng(run).normal(0, 0.34, 49)
    return Lattice.from_basis(surface_code(7)), {"center": center, "scale": 4.3}


def weak_epoch(run: int) -> Case:
    center, covariance = ambiguities(30, 0.6, 0.3, np.random.default_rng(run))
    return Lattice.from_covariance(covariance), {"center": center}


CASES: dict[str, Callable[[int], Case]] = {family: partial(of_family, family) for family in FAMILIES}
CASES |= {"surface code, distance 7": syndrome, "weak ambiguities, n = 30": weak_epoch}


def seconds(case: Case, question: str, method: str, limit: float, repeats: int = 2) -> float:
    """From a lattice that remembers nothing; infinite if the answer is unresolved."""
    lattice = pickle.loads(pickle.dumps(case[0]))
    tolerance = {"rel_tol": 0.01} if question == "theta" else {"tol": 0.02}
    options = case[1] | tolerance | {"method": method, "seed": 1, "time_limit": limit}
    answer = getattr(lattice, question)(allow_unresolved=True, **options)
    if answer.status == "unresolved":
        return math.inf
    # A short time is noisy, so the least of a few counts.
    again = (
        seconds(case, question, method, limit, repeats - 1) if repeats and answer.seconds < 0.3 else math.inf
    )
    return max(min(answer.seconds, again), LEAST)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=6, help="for each row")
    parser.add_argument("--time-limit", type=float, default=5, help="seconds for a run")
    parser.add_argument("--cases", nargs="*", default=list(CASES), choices=list(CASES))
    given = parser.parse_args()
    print("| Problems | Question | Resolved | Median ratio | Worst ratio |\n|---|---|--:|--:|--:|")
    for name in given.cases:
        for question, methods in METHODS.items():
            ratios = []
            for run in range(given.runs):
                timed = partial(seconds, CASES[name](run), question)
                auto = timed("auto", given.time_limit)
                # Only a method that beats auto matters, and one that auto misses by a little does not.
                best = min(timed(method, min(1.2 * auto, given.time_limit / 2)) for method in methods)
                if min(auto, best) < math.inf:
                    ratios.append(auto / min(auto, best))
            figures = f"{statistics.median(ratios):.1f} | {max(ratios):.1f}" if ratios else "– | –"
            print(f"| {name} | {question} | {len(ratios)} of {given.runs} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
