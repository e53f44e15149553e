"""The keyword arguments that all questions share."""

import operator
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypedDict

from . import _native


class Options(TypedDict, total=False):
    """The keyword arguments that every question takes. `None` stands for the default."""

    #: The relative error to reach. By default full precision where that is cheap, and else 1e-3.
    rel_tol: float | None
    #: How often a Monte Carlo interval must hold the truth: 0.99.
    confidence: float | None
    #: "auto", or one of the question's own methods.
    method: str | None
    #: Fixes the random numbers, for any number of threads.
    seed: int | None
    #: For sums, a fixed number of Monte Carlo samples, so that runs can be pooled by `combine`.
    samples: int | None
    #: By default one for each core.
    threads: int | None
    #: Seconds after which to stop with what is known. A long limit also allows more work than the default.
    time_limit: float | None
    #: True for a progress line on standard error, or a function of the stage's name and its finished part.
    progress: bool | Callable[[str, float | None], object] | None
    #: Whether to return an unresolved answer rather than raise `UnresolvedError`.
    allow_unresolved: bool | None


#: A private option: the seconds of the time limit that were used before the call.
TIME_SPENT = "_time_spent"


def numpy_seed(seed: Any) -> Any:
    """NumPy refuses other libraries' integers as seeds, and in Sage every literal is one."""
    return operator.index(seed) if hasattr(seed, "__index__") and not getattr(seed, "ndim", 0) else seed


class _ProgressLine:
    def __init__(self) -> None:
        self.stage, self.started, self.fraction, self.length = "", 0.0, 0.0, 0

    def __call__(self, stage: str, fraction: float | None) -> None:
        if stage != self.stage or (fraction or 0.0) < self.fraction:
            self.stage, self.started, self.fraction = stage, time.monotonic(), fraction or 0.0
        if fraction is not None and fraction > self.fraction:
            left = (time.monotonic() - self.started) * (1 - fraction) / (fraction - self.fraction)
            stage += f": {fraction:.0%}, {left:.0f} s left"
        self.show(stage)

    def show(self, text: str) -> None:
        if text or self.length:
            print(f"\r{text:{self.length}}\r", end="", file=sys.stderr, flush=True)
        self.length = len(text)


@contextmanager
def calling(options: Mapping[str, Any], **tolerances: float | None) -> Iterator[_native.Call]:
    """The library's form of the options, and of a question's own tolerances."""
    for name in options.keys() - Options.__annotations__.keys() - {TIME_SPENT}:
        raise TypeError(f"unexpected keyword argument {name!r}")
    given = {name: value for name, value in {**options, **tolerances}.items() if value is not None}
    for name in given.keys() & {"seed", "samples", "threads"}:
        if not 0 <= operator.index(given[name]) < 2**64:
            raise ValueError(f"{name} must be from 0 to 2**64 - 1, but it is {given[name]}")
    for name in given.keys() & {"rel_tol", "confidence", "time_limit", *tolerances}:
        given[name] = float(given[name])
    given.pop("allow_unresolved", None)
    line = _ProgressLine()
    progress = given.pop("progress", False)
    try:
        yield _native.Call(
            time_spent=given.pop(TIME_SPENT, 0.0),
            progress=progress if callable(progress) else line if progress else None,
            **given,
        )
    finally:
        line.show("")
