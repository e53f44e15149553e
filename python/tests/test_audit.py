"""A slice of benchmarks/audit.py."""

from itertools import islice

import pytest
from audit import QUESTIONS, Row, ask, audit, seeded
from families import FAMILIES

#: Outside the windows the integrand is not log-concave, and `integral` may decline these families.
NO_INTEGRAL = "root", "code", "congruence", "planted center", "glued", "positioning"
CASES = [
    (family, question)
    for family in FAMILIES
    for question in QUESTIONS
    if (question != "integral" or family not in NO_INTEGRAL) and "sparse" not in family
]


@pytest.mark.parametrize(("family", "question"), CASES)
def test_intervals_hold(family, question):
    """The runs are those of low dimension, which must all be resolved however slow the machine is."""
    is_easy = "in window" in family
    runs = (
        range(12)
        if is_easy
        else list(islice((run for run in range(40) if seeded(family, run, True).lattice.dimension < 65), 3))
    )
    row = audit(family, question, runs, tolerance=0.03, time_limit=None)
    assert row.passes() and row.estimated + row.bounded == len(runs) >= 3


@pytest.mark.parametrize("family", ["sparse tree", "sparse strip"])
def test_intervals_hold_for_sparse_forms(family):
    row = audit(family, "walk", range(8), tolerance=0.03, time_limit=None)
    assert row.passes() and row.estimated == 8


@pytest.mark.parametrize("family", NO_INTEGRAL[1:4])
def test_annealing_declines_what_it_cannot_confirm(family):
    problem = next(own for run in range(40) if (own := seeded(family, run, True)).lattice.dimension < 65)
    answer, _ = ask(problem, "integral", 0.03, seed=1, time_limit=0.5)
    assert answer.status == "unresolved" and answer.log_lower <= problem.log_theta <= answer.log_upper


def test_beams_that_agree_too_well_do_not_narrow_the_interval():
    # One beam in fifteen finds a heavy branch here, so one run in ten sees none.
    problem = seeded("planted center", 115, True)
    assert ask(problem, "walk", 0.03, seed=115)[1] < 1


def test_the_audit_rejects_bad_intervals():
    assert Row(estimated=200, missed=2, worst=1.2).passes()
    for row in (
        Row(estimated=200, missed=10),
        Row(estimated=200, missed=1, worst=5),
        Row(bounded_missed=1),
        Row(unresolved_in_window=1),
    ):
        assert not row.passes()
