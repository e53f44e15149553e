"""The keyword arguments that all questions share."""

import operator
import sys
import time
from collections.abc import Callable, Mapping
from typing import Any, TypedDict

import numpy as np

from . import _native

#: A number, or text such as "2^-128". `None` stands for the default.
Tolerance = float | str | None


class Options(TypedDict, total=False):
    """The keyword arguments that every question takes. `None` stands for the default."""

    #: The relative error to reach. By default full precision where that is cheap, and else 1e-3.
    rel_tol: Tolerance
    #: How often a Monte Carlo interval must hold the truth: 0.99.
    confidence: Tolerance
    #: "auto", or one of the question's own methods.
    method: str | None
    #: Fixes the random numbers, in every call and for any number of threads.
    seed: int | None
    #: For draws: every bit from ChaCha20, with a new key from the system in each call. It excludes a seed.
    secure: bool | None
    #: For sums, a fixed number of Monte Carlo samples, so that runs can be pooled by `combine`.
    samples: int | None
    #: By default one for each core.
    threads: int | None
    #: Seconds after which to stop with what is known. A long limit also allows more work than the default.
    time_limit: Tolerance
    #: True for a progress line on standard error, or a function of the stage's name and its finished part.
    progress: bool | Callable[[str, float | None], object] | None
    #: Whether to return an unresolved answer rather than raise `UnresolvedError`. In a batch, an item that
    #: is refused then gets such an answer too.
    allow_unresolved: bool | None


class Weighting(Options, total=False):
    """The same, with the keyword arguments of the questions about weights."""

    #: For a kernel: the coset ``equations @ x == syndrome`` in place of the lattice.
    syndrome: Any
    #: In place of a width, the S of the weight ``exp(-(u - center) @ inv(S) @ (u - center) / 2)``.
    ellipsoid: Any


#: A private option: the seconds of the time limit that were used before the call.
TIME_SPENT = "_time_spent"


def to_float(value: Any, name: str) -> float:
    """Any real number, or text such as "2^-128"."""
    if not isinstance(value, str):
        return float(value)
    try:
        return float(_native.Matrix(np.zeros((1, 1)), None, [(0, value)]).parts()[2][0])
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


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


class Calling:
    """A context that gives the library's form of the options, and clears the progress line at its end."""

    __slots__ = ("call", "line")

    def __init__(self, call: _native.Call, line: _ProgressLine | None) -> None:
        self.call, self.line = call, line

    def __enter__(self) -> _native.Call:
        return self.call

    def __exit__(self, *_: object) -> None:
        if self.line:
            self.line.show("")


_DEFAULT = Calling(_native.Call(), None)
_NAMES = Options.__annotations__.keys() | {TIME_SPENT}


def calling(options: Mapping[str, Any], digits: int | None = None, **tolerances: Tolerance) -> Calling:
    """For the options, and a question's own tolerances."""
    if not options and digits is None and all(value is None for value in tolerances.values()):
        return _DEFAULT
    given = {name: to_float(value, name) for name, value in tolerances.items() if value is not None}
    if digits is not None:
        if operator.index(digits) < 1:
            raise ValueError(f"digits must be positive, but it is {digits}")
        given["digits"] = min(operator.index(digits), 2**63)
    return _calling(options, given)


def _calling(options: Mapping[str, Any], given: dict[str, Any]) -> Calling:
    line = None
    for name, value in options.items():
        if name not in _NAMES:
            raise TypeError(f"unexpected keyword argument {name!r}")
        if value is None:
            continue
        if name in ("allow_unresolved", "secure"):
            given[name] = bool(value)
        elif name in ("seed", "samples", "threads"):
            given[name] = operator.index(value)
            if not 0 <= given[name] < 2**64:
                raise ValueError(f"{name} must be from 0 to 2**64 - 1, but it is {value}")
        elif name == "progress":
            line = _ProgressLine() if value and not callable(value) else None
            given[name] = value if callable(value) else line
        else:
            given[name.lstrip("_")] = value if name == "method" else to_float(value, name)
    return Calling(_native.Call(**given), line)
