"""Answers. Their attributes are the fields of the command line's JSON, as NumPy arrays where those fit."""

import json
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import check_version, narrowed, to_exact, to_integer

Floats = NDArray[np.float64]
AnswerType = TypeVar("AnswerType", bound="Answer")


def _or(default: float) -> Callable[[Any], Any]:
    """Reads a number or a list of them, with what `null` stands for in that field."""

    def read(value: Any) -> Any:
        if isinstance(value, list):
            array = np.array(value, dtype=float)
            return np.where(np.isnan(array), default, array)
        return default if value is None else value

    return read


def _point(value: Any) -> NDArray[Any] | None:
    return None if value is None else narrowed(value)


BELOW, ABOVE, UNKNOWN = _or(-math.inf), _or(math.inf), _or(math.nan)


class Answer:
    """What every answer has.

    `status` is "bounded" (the truth is in the interval), "estimated" (it is there at the stated
    confidence) or "unresolved" (`reason` says why). `notes` are remarks on the input and the method.
    """

    status: str
    reason: str | None
    notes: list[str]
    seed: int
    seconds: float

    _kind: ClassVar[str]
    #: How to read the fields that are not taken as they are.
    _readers: ClassVar[Mapping[str, Callable[[Any], Any]]] = {}

    def __init__(self, fields: dict[str, Any], text: str = "") -> None:
        check_version(fields["format_version"])
        # The answer of a run that was given up on lacks most fields.
        self.__dict__.update(dict.fromkeys(type(self).__annotations__) | fields, _fields=fields, _text=text)
        self.__dict__.update({name: read(fields.get(name)) for name, read in self._readers.items()})

    _fields: dict[str, Any]
    _text: str

    @classmethod
    def _of(cls: type[AnswerType], found: tuple[str, str], **extra: Any) -> AnswerType:
        return cls(json.loads(found[0], parse_int=to_integer) | extra, found[1])

    def _checked(self: AnswerType, options: Mapping[str, Any]) -> AnswerType:
        if self.status == "unresolved" and not options.get("allow_unresolved"):
            raise UnresolvedError(self)
        return self

    def to_json(self) -> str:
        """One JSON object with a format version, which `from_json` reads in every later release."""
        return json.dumps(self._fields, default=np.ndarray.tolist, allow_nan=False)

    def __repr__(self) -> str:
        text = self._text or "\n".join(f"{name:12} {value}" for name, value in self._fields.items())
        return "\n".join([text, *(f"{'note':12} {note}" for note in self.notes)])

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("an answer cannot be changed")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Answer) and json.loads(self.to_json()) == json.loads(other.to_json())

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._fields, self._text)


class UnresolvedError(ArithmeticError):
    """The tolerance was not met, or the diagnostics failed. `answer` is the best that is known.

    Pass ``allow_unresolved=True`` to get that answer in place of this error.
    """

    def __init__(self, answer: Answer) -> None:
        super().__init__(answer)
        self.answer = answer

    def __str__(self) -> str:
        return f"unresolved: {self.answer.reason}"


class Theta(Answer):
    """A value of the theta function. `float()` gives the value, and `log_value` holds any size."""

    _kind = "theta"
    _readers = {"log_value": BELOW, "log_lower": BELOW, "log_upper": ABOVE}
    log_value: float
    log_lower: float
    log_upper: float
    #: Zero or infinite outside the range of floats.
    value: float
    sign: int
    method: str
    dimension: int
    #: Whether the paper's theorems cover this input.
    guarantee: bool

    def __init__(self, fields: dict[str, Any], text: str = "") -> None:
        super().__init__(fields, text)
        if fields["value"] is None:
            self.__dict__["value"] = math.copysign(
                math.inf if self.log_value > 0 else math.exp(self.log_value), fields.get("sign", 1)
            )

    def __float__(self) -> float:
        return self.value


class Inspection(Answer):
    """The eigenvalues of a problem, the paper's guarantees for it, and the plan for its sum."""

    _kind = "inspect"
    _readers = {"expected_seconds": ABOVE}
    dimension: int
    eigenvalue_min: float | None
    eigenvalue_max: float | None
    window: str
    s: float | None
    smooth: bool
    guarantee: bool
    reduction: dict[str, Any] | None
    method: str
    expected_seconds: float
    expected_status: str


class Curve(Answer):
    """The logarithm of the theta function over a range of scales. A notebook shows it as a plot."""

    _kind = "curve"
    _readers = {"log_values": BELOW, "log_lower": BELOW, "log_upper": ABOVE} | dict.fromkeys(
        ("scales", "small_scale_asymptote", "large_scale_asymptote"), UNKNOWN
    )
    scales: Floats
    log_values: Floats
    log_lower: Floats
    log_upper: Floats
    statuses: list[str]
    methods: list[str]
    small_scale_asymptote: Floats
    large_scale_asymptote: Floats

    def to_svg(self) -> str | None:
        """The plot, with the error band and the asymptotes; `None` for JSON from the command line."""
        return self._fields.get("svg")

    _repr_svg_ = to_svg


class Samples(Answer):
    """Independent draws, one in each row of `points`. `numpy.asarray` gives the points."""

    _kind = "sample"
    _readers = {"points": lambda points: points if isinstance(points, np.ndarray) else _point(points)}
    points: NDArray[Any]
    count: int
    #: The proved distance in total variation between one draw and the target, if there is a proof.
    tv_bound: float | None
    method: str

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.points, dtype=dtype) if copy else np.asarray(self.points, dtype=dtype)


class Moments(Answer):
    """The moments of a discrete Gaussian, with their errors."""

    _kind = "moments"
    _readers = {"mean": UNKNOWN, "covariance": UNKNOWN, "mode": _point} | dict.fromkeys(
        ("mean_error", "covariance_error", "entropy_error"), ABOVE
    )
    mean: Floats
    mean_error: Floats
    covariance: Floats
    covariance_error: float
    entropy: float
    entropy_error: float
    mode: NDArray[Any]
    #: False if the mode is only the best point seen.
    mode_proved: bool
    mode_probability: float
    mode_probability_error: float
    method: str


@dataclass(frozen=True)
class ThetaBounds:
    """The ratio of the paper's Theorem 6.1, and the bounds on the distance that it gives."""

    log_ratio: float
    log_ratio_error: float
    lower: float
    upper: float


def _theta_bounds(fields: dict[str, Any] | None) -> ThetaBounds | None:
    return (
        None
        if fields is None
        else ThetaBounds(*(ABOVE(fields[name]) for name in ThetaBounds.__dataclass_fields__))
    )


class Distance(Answer):
    """Bounds on the distance to a lattice. `float()` gives the upper bound."""

    _kind = "distance"
    _readers = {"lower": _or(0.0), "upper": ABOVE, "closest": _point, "theta_bounds": _theta_bounds}
    lower: float
    upper: float
    lower_source: str
    upper_source: str
    closest: NDArray[Any] | None
    exact: bool
    theta_bounds: ThetaBounds | None

    def __float__(self) -> float:
        return self.upper


class ShortVectors(Answer):
    """Bounds on the number of non-zero points in a ball. `verdict` is "none", "some" or "undecided"."""

    _kind = "short-vectors"
    _readers = {"count_upper": ABOVE, "example": _point}
    verdict: str
    count_lower: int | float
    count_upper: int | float
    example: NDArray[Any] | None
    theta_test: dict[str, float | None] | None


class Smoothing(Answer):
    """A width and its epsilon. `float()` gives the width s of ``exp(-pi r**2 / s**2)``."""

    _kind = "smoothing"
    _readers = dict.fromkeys(
        ("width", "sigma", "width_upper", "sigma_upper", "log_epsilon_upper"), ABOVE
    ) | dict.fromkeys(("log_epsilon", "log_epsilon_lower"), BELOW)
    width: float
    width_lower: float
    width_upper: float
    sigma: float
    sigma_lower: float
    sigma_upper: float
    log_epsilon: float
    log_epsilon_lower: float
    log_epsilon_upper: float

    def __float__(self) -> float:
        return self.width


class Series(Answer):
    """The exact number of points of each squared norm."""

    _kind = "series"
    norms2: list[int | Fraction]
    counts: list[int]
    complete_to: int | float

    def __init__(self, fields: dict[str, Any], text: str = "") -> None:
        super().__init__(fields, text)
        self.__dict__["norms2"] = [to_exact(norm2) for norm2 in fields.get("exact_norms2") or []]


class Siegel(Answer):
    """What ``thetasum riemann --siegel --json`` wrote: the reduced matrix and the symplectic transform."""

    _kind = "siegel"
    _readers = {"omega": lambda pairs: np.array(pairs, dtype=float) @ [1, 1j], "transform": _point}
    omega: NDArray[np.complex128]
    transform: NDArray[Any]

    def __init__(self, fields: dict[str, Any], text: str = "") -> None:
        super().__init__({"reason": None, "notes": []} | fields, text)


def from_json(text: str | bytes) -> Answer:
    """Reads what `Answer.to_json` or the command line's ``--json`` wrote, in this or any earlier release.

    >>> from thetasum import Lattice
    >>> from_json(Lattice.named("E8").series(2).to_json()).counts
    [1, 240]
    """
    fields = json.loads(text, parse_int=to_integer)
    kinds = {kind._kind: kind for kind in Answer.__subclasses__()}
    if not isinstance(fields, dict) or fields.get("kind") not in kinds or "format_version" not in fields:
        raise ValueError("not a saved answer: its format_version or kind is missing or wrong")
    return kinds[fields["kind"]](fields)


def combine(runs: Iterable[Theta], *, allow_unresolved: bool = False) -> Theta:
    """Pools independent runs of one sum into one tighter interval.

    The runs need different seeds and a fixed amount of work, set by ``samples=``.

    >>> from thetasum import Lattice
    >>> lattice = Lattice.from_gram(3 * np.eye(30) + 0.1)
    >>> runs = [lattice.theta(method="walk", samples=10_000, seed=seed) for seed in range(4)]
    >>> pooled = combine(runs)
    >>> pooled.log_upper - pooled.log_lower < 0.6 * (runs[0].log_upper - runs[0].log_lower)
    True
    """
    answers = list(runs)
    if not all(isinstance(run, Theta) for run in answers):
        raise TypeError("only Theta answers can be combined")
    return Theta._of(_native.combine([run.to_json() for run in answers]))._checked(
        {"allow_unresolved": allow_unresolved}
    )
