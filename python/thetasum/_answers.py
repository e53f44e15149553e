"""Answers. Their attributes are the fields of the command line's JSON, as NumPy arrays where those fit."""

import json
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import Parts, check_version, narrowed, to_exact, to_exact_list, to_integer
from ._precise import HasPreciseValue, Precise

Floats = NDArray[np.float64]
#: For each field, the function that makes it.
Later = dict[str, Callable[[], Any]]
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
    return value if value is None or isinstance(value, np.ndarray) else narrowed(value)


def _array(value: Any) -> Any:
    """In a batch, a field that is otherwise single is a list."""
    return np.array(value) if isinstance(value, list) else value


def _optional(read: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda value: None if value is None else read(value)


def plain(array: NDArray[Any]) -> Any:
    """Nested lists, with `None` for what JSON cannot hold."""
    if array.dtype.kind not in "fO":
        return array.tolist()
    is_finite = np.isfinite(array) if array.dtype.kind == "f" else array == array
    return np.where(is_finite, array, np.array(None)).tolist()


BELOW, ABOVE, UNKNOWN = _or(-math.inf), _or(math.inf), _or(math.nan)


class Answer:
    """What every answer has.

    `status` is "bounded" (the truth is in the interval), "estimated" (it is there at the stated
    confidence) or "unresolved" (`reason` says why). `notes` are remarks on the input and the method.
    """

    status: str
    reason: str | None
    notes: list[str]
    #: `None` for secure draws.
    seed: int | None
    seconds: float

    _kind: ClassVar[str]
    #: How to read the fields that are not taken as they are.
    _readers: ClassVar[Mapping[str, Callable[[Any], Any]]] = {}

    def __init__(self, fields: dict[str, Any], text: str = "") -> None:
        check_version(fields["format_version"])
        self.__dict__.update(_fields=fields, _text=text)

    _fields: dict[str, Any]
    _text: str

    @classmethod
    def _of(
        cls: type[AnswerType], found: _native.Found, later: Later | None = None, **extra: Any
    ) -> AnswerType:
        """The library's answer, with more fields. Its JSON and those `later` are made on demand."""
        answer = cls.__new__(cls)
        answer.__dict__.update(extra, _found=found, _extra=extra, _later=later or {}, status=found.status())
        return answer

    def _read(self, name: str) -> Any:
        own = self.__dict__
        if name in own.get("_later", ()):
            return own["_later"][name]()
        if name == "_text":
            return "" if own["_later"] else own["_found"].text()
        if name == "_fields":
            fields = json.loads(own["_found"].json(), parse_int=to_integer) | own["_extra"]
            return fields | {name: getattr(self, name) for name in own["_later"]} | {"kind": self._kind}
        if name in self._readers:
            return self._readers[name](self._fields.get(name))
        # The answer of a run that was given up on lacks most fields.
        if name in self._fields or name in type(self).__annotations__:
            return self._fields.get(name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name.startswith("__") or not self.__dict__:
                raise AttributeError(name)
            return self.__dict__.setdefault(name, self._read(name))

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self._fields, *type(self).__annotations__})

    def _checked(self: AnswerType, options: Mapping[str, Any]) -> AnswerType:
        if self.status == "unresolved" and not options.get("allow_unresolved"):
            raise UnresolvedError(self)
        return self

    def to_json(self) -> str:
        """One JSON object with a format version, which `from_json` reads in every later release."""
        fields = {
            name: None if isinstance(x, float) and not math.isfinite(x) else x
            for name, x in self._fields.items()
        }
        return json.dumps(fields, default=plain, allow_nan=False)

    def __repr__(self) -> str:
        shown = (item for item in self._fields.items() if item[0] not in ("format_version", "kind", "notes"))
        text = self._text or "\n".join(
            f"{name:12} {value}".replace("\n", "\n" + 13 * " ") for name, value in shown
        )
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


class Theta(HasPreciseValue, Answer):
    """A value of the theta function. `float()` gives the value, and `log_value` holds any size."""

    _kind = "theta"
    _readers = {"log_value": BELOW, "log_lower": BELOW, "log_upper": ABOVE}
    log_value: float
    log_lower: float
    log_upper: float
    #: If unresolved: the statistical interval of samples that did not pass the checks. It is only a hint.
    unconfirmed_log_interval: list[float] | None
    #: Zero or infinite outside the range of floats. With `digits` it is a `Precise`.
    value: Any
    sign: int
    method: str
    dimension: int
    #: Whether the paper's theorems cover this input.
    guarantee: bool
    #: With `digits`: the value and a bound on its error, as decimal text.
    precise: str | None
    precise_error: str | None

    @classmethod
    def _of_sum(cls, found: tuple[_native.Found, float, float]) -> "Theta":
        answer = cls._of(found[0])
        answer.__dict__.update(log_value=found[1], value=found[2])
        return answer

    def _read(self, name: str) -> Any:
        if name == "value" and self.precise and self.precise_error:
            return Precise(self.precise, "0", self.precise_error)
        if name == "value" and self._fields["value"] is None:
            size = math.inf if self.log_value > 0 else math.exp(self.log_value)
            return math.copysign(size, self._fields.get("sign", 1))
        return super()._read(name)

    def __float__(self) -> float:
        return float(self.value)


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
    trellis_states: int | None
    structure: str | None
    graph_width: int | None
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
    _readers = {"points": _point}
    points: NDArray[Any]
    count: int
    #: The proved distance in total variation between one draw and the target, if there is a proof.
    tv_bound: float | None
    method: str

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.points, dtype=dtype) if copy else np.asarray(self.points, dtype=dtype)


class Moments(Answer):
    """The moments of a discrete Gaussian, with their errors.

    For a batch, each attribute has the centers' leading axes, and `statuses` has each center's status.
    """

    _kind = "moments"
    _readers = {"mean": UNKNOWN, "covariance": UNKNOWN, "mode": _point} | dict.fromkeys(
        ("mean_error", "covariance_error", "entropy_error"), ABOVE
    )
    _readers |= dict.fromkeys(("entropy", "mode_probability", "mode_probability_error"), _optional(UNKNOWN))
    _readers |= {"variances": _optional(UNKNOWN)}
    _readers |= dict.fromkeys(("mode_proved", "statuses"), _array)
    statuses: NDArray[np.str_] | None
    mean: Floats
    mean_error: Floats
    #: Empty for a sparse form that is too large for one.
    covariance: Floats
    variances: Floats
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
    """Bounds on the distance to a lattice, and its closest points. `float()` gives the upper bound.

    For a batch, each attribute has the centers' leading axes, and `statuses` has each center's status.
    """

    _kind = "distance"
    _readers = {"lower": _or(0.0), "upper": ABOVE, "closest": _point, "theta_bounds": _theta_bounds}
    _readers |= {"candidates": _point, "coefficients": _point, "exact": _array, "statuses": _array}
    _readers |= dict.fromkeys(("distances", "mahalanobis2", "mean", "mean_error"), _optional(UNKNOWN))
    lower: float
    upper: float
    lower_source: str
    upper_source: str
    closest: NDArray[Any] | None
    #: The integers that combine the given generators to `closest`. A kernel or a name has no generators.
    coefficients: NDArray[Any] | None
    exact: bool
    theta_bounds: ThetaBounds | None
    #: The closest points in rows, nearest first, and the distance to each.
    candidates: NDArray[Any]
    distances: Floats
    #: For a covariance Q: ``(x - center) @ inv(Q) @ (x - center)`` for each, and the second over the first.
    mahalanobis2: Floats | None
    ratio: Any
    #: From `integer_least_squares` with ``mean=True``: the best integer equivariant estimate, and its error.
    mean: Floats | None
    mean_error: Floats | None
    statuses: NDArray[np.str_] | None

    @classmethod
    def _of_epoch(
        cls, found: _native.Found, candidates: NDArray[np.int64] | None, norms2: Floats, ratio: float | None
    ) -> "Distance":
        answer = cls._of(found)
        if candidates is not None and len(norms2):
            answer.__dict__.update(
                candidates=candidates, closest=candidates[0], mahalanobis2=norms2, ratio=ratio
            )
        return answer

    def _read(self, name: str) -> Any:
        # An infinite ratio is `null`, as is that of a single candidate.
        is_saved = name == "ratio" and not self.__dict__.get("_later")
        if is_saved and self.mahalanobis2 is not None and self.mahalanobis2.shape[-1] > 1:
            return ABOVE(self._fields["ratio"])
        return super()._read(name)

    def __float__(self) -> float:
        return self.upper


class Tail(Answer):
    """The chance that a draw falls outside a ball. `float()` gives it, and `log_value` holds any size."""

    _kind = "tail"
    _readers = {"log_value": BELOW, "log_lower": BELOW, "log_upper": _or(0.0), "value": UNKNOWN}
    value: float
    log_value: float
    log_lower: float
    log_upper: float
    method: str

    def __float__(self) -> float:
        return self.value


class Divergence(Answer):
    """Rényi's divergence in nats. `float()` gives it."""

    _kind = "divergence"
    _readers = {"value": ABOVE, "upper": ABOVE}
    value: float
    lower: float
    upper: float

    def _read(self, name: str) -> Any:
        if name == "lower" and self._fields.get("lower") is None:
            return 0.0 if self.status == "unresolved" else math.inf
        return super()._read(name)

    def __float__(self) -> float:
        return self.value


class Gradient(Answer):
    """The gradient of log theta: `center` in the center, and the symmetric `form` in the form's entries."""

    _kind = "gradient"
    _readers = {"center": UNKNOWN, "center_error": ABOVE, "form": UNKNOWN, "form_error": ABOVE}
    center: Floats
    center_error: Floats
    form: Floats
    form_error: float
    method: str


class SuccessRate(Answer):
    """The chance that a point with a normal error is decoded correctly. `float()` gives it."""

    _kind = "success-rate"
    probability: float
    lower: float
    upper: float
    #: The bounds that hold for certain: the rate of bootstrapping, and that of a ball with a cell's volume.
    proved_lower: float
    proved_upper: float
    #: 1 less the probability, with its own digits however small it is, and its bounds.
    failure_rate: float
    failure_lower: float
    failure_upper: float
    trials: int

    def __float__(self) -> float:
        return self.probability


class Answers(Answer):
    """What the command line wrote for ``--centers``: one answer for each."""

    _kind = "batch"
    _readers = {"answers": lambda answers: [_from_fields(fields) for fields in answers or []]}
    answers: list[Answer]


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
    complete_to: int | float | None

    @classmethod
    def _of_lists(cls, found: _native.Found, norms2: Parts, counts: Parts) -> "Series":
        answer = cls._of(found)
        answer.__dict__.update(_norms2=norms2, counts=to_exact_list(counts))
        return answer

    def _read(self, name: str) -> Any:
        if name == "norms2" and "_norms2" in self.__dict__:
            return to_exact_list(self.__dict__["_norms2"])
        if name == "norms2":
            return [to_exact(norm2) for norm2 in self._fields.get("exact_norms2") or []]
        return super()._read(name)


class Points(Answer):
    """The lattice points in a ball, one in each row of `points`. `numpy.asarray` gives them."""

    _kind = "points"
    _readers = {"points": _point, "norms2": _optional(UNKNOWN)}
    points: NDArray[Any]
    #: The squared distance of each from the center.
    norms2: Floats
    count: int

    __array__ = Samples.__array__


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
    return _from_fields(json.loads(text, parse_int=to_integer))


def _from_fields(fields: Any) -> Answer:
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
