"""Do the intervals hold? Seeded runs on problems with exact answers, as a Markdown table.

It exits with 1 if coverage is clearly below the confidence in any row, if an answer inside the paper's
windows is unresolved, or if a bounded interval misses.
"""

import argparse
import math
import sys
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from families import FAMILIES, Problem
from thetasum import Answer

QUESTIONS = "auto", "moments", "walk", "integral"
CONFIDENCE = 0.99
#: The error of the reference values.
SLACK = 1e-9


@dataclass
class Row:
    """What happened in the runs of one family and one question."""

    estimated: int = 0
    missed: int = 0
    #: The largest error of an estimated answer, in half-widths of its interval.
    worst: float = 0.0
    bounded: int = 0
    bounded_missed: int = 0
    unresolved: int = 0
    out_of_time: int = 0
    unresolved_in_window: int = 0

    def record(self, answer: Answer, miss: float, in_window: bool) -> None:
        if answer.status == "estimated":
            self.estimated += 1
            self.missed += miss > 1
            self.worst = max(self.worst, miss)
        elif answer.status == "bounded":
            self.bounded += 1
            self.bounded_missed += miss > 1
        else:
            self.unresolved += 1
            self.out_of_time += "the time limit was reached" in str(answer.reason)
            self.unresolved_in_window += in_window

    def passes(self) -> bool:
        """Fails if true intervals would miss this often in less than one audit in a hundred."""
        n, risk = self.estimated, 1 - CONFIDENCE
        as_often = 1 - sum(math.comb(n, k) * risk**k * CONFIDENCE ** (n - k) for k in range(self.missed))
        return (
            as_often > 0.01 and self.worst < 3 and not self.bounded_missed and not self.unresolved_in_window
        )


def ask(problem: Problem, question: str, tolerance: float, **options: Any) -> tuple[Answer, float]:
    """The answer, and its error in half-widths of its interval."""
    options |= problem.arguments | {"confidence": CONFIDENCE, "allow_unresolved": True}
    if question == "moments":
        method = "walk" if problem.is_thin else "auto"
        moments = problem.lattice.moments(tol=2 * tolerance, method=method, **options)
        if moments.status == "unresolved" or problem.mean is None:
            return moments, math.inf
        return moments, float(np.max(np.abs(moments.mean - problem.mean) / (moments.mean_error + SLACK)))
    theta = problem.lattice.theta(method=question, rel_tol=tolerance, **options)
    bound = theta.log_upper if problem.log_theta > theta.log_value else theta.log_lower
    return theta, abs(problem.log_theta - theta.log_value) / (abs(bound - theta.log_value) + SLACK)


@cache
def seeded(family: str, run: int, may_have_phase: bool) -> Problem:
    return FAMILIES[family](np.random.default_rng([zlib.crc32(family.encode()), run]), may_have_phase)


def audit(family: str, question: str, runs: Iterable[int], tolerance: float, time_limit: float | None) -> Row:
    row = Row()
    for run in runs:
        problem = seeded(family, run, True)
        if question == "moments" and problem.mean is None:
            problem = seeded(family, run, False)
        limit = None if problem.in_window else time_limit
        answer, miss = ask(problem, question, tolerance, seed=run, time_limit=limit)
        row.record(answer, miss, problem.in_window)
        if answer.status != "unresolved" and miss > 1:
            print(f"{family}, {question}, run {run}: missed by {miss:.2f} half-widths", file=sys.stderr)
    return row


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200, help="for each row")
    parser.add_argument("--first", type=int, default=0, help="the number of the first run")
    parser.add_argument("--rel-tol", type=float, default=0.03, help="twice this is the tolerance of the mean")
    parser.add_argument("--time-limit", type=float, default=2, help="seconds for a run outside the windows")
    parser.add_argument("--families", nargs="*", default=list(FAMILIES), choices=list(FAMILIES))
    parser.add_argument("--questions", nargs="*", default=QUESTIONS, choices=QUESTIONS)
    given, passed = parser.parse_args(), True
    print("| Family | Question | Estimated | Coverage | Worst | Bounded (missed) | Unresolved (timed out) |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for family in given.families:
        for question in given.questions:
            row = audit(
                family,
                question,
                range(given.first, given.first + given.runs),
                given.rel_tol,
                given.time_limit,
            )
            coverage = f"{1 - row.missed / row.estimated:.1%} | {row.worst:.2f}" if row.estimated else "– | –"
            counts = f"{row.estimated} | {coverage} | {row.bounded} ({row.bounded_missed})"
            counts += f" | {row.unresolved} ({row.out_of_time})"
            print(f"| {family} | {question} | {counts} |{'' if row.passes() else ' FAILED'}", flush=True)
            passed &= row.passes()
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
