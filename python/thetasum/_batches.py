"""Answers for many centers or many points, whose attributes have the shape of the input."""

import bisect
import functools
import json
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from . import _native
from ._answers import Answer, Answers, Floats, Later, Theta, plain
from ._arrays import Parts, from_parts
from ._precise import HasPreciseValue, Precise

#: A batch of moments in a higher dimension has no covariances.
MOST_DENSE = 16_384
STATUSES = np.array(["bounded", "estimated", "unresolved"])
#: The fields of all items by name, their lattice points, and the summary.
Stacked = tuple[dict[str, Floats], Parts, _native.Found]
#: A sum's method and reason.
Detail = Sequence[Any]


def _single(array: NDArray[Any]) -> Any:
    return array if array.ndim else array.item()


def _column(stacked: Stacked, name: str, shape: tuple[int, ...], *item: int) -> Floats:
    """One field of all items, with NaN where an item lacks numbers."""
    items, width = math.prod(shape), math.prod(item)
    values = stacked[0].get(name, np.empty(0))
    if values.size < items * width:
        rows = values.reshape(items, values.size // items)
        values = np.pad(rows, [(0, 0), (0, width - rows.shape[1])], constant_values=np.nan)
    return values.reshape(shape + item)


def stacked_statuses(shape: tuple[int, ...], *stacks: Stacked) -> NDArray[np.str_]:
    """For each item, the least sure of its answers."""
    codes = np.max([_column(stacked, "status", shape) for stacked in stacks], axis=0)
    return np.asarray(STATUSES[codes.astype(np.intp)])


def stacked_distances(
    stacked: Stacked, shape: tuple[int, ...], count: int, is_integer: bool, is_covariance: bool
) -> Later:
    def candidates() -> NDArray[Any]:
        return from_parts(stacked[1], is_integer).reshape(*shape, count, stacked[1][1])

    return {
        "lower": lambda: _single(_column(stacked, "lower", shape)),
        "upper": lambda: _single(_column(stacked, "upper", shape)),
        "closest": lambda: candidates()[..., 0, :],
        "exact": lambda: _single(np.asarray(_column(stacked, "exact", shape) == 1)),
        "candidates": candidates,
        "distances": lambda: _column(stacked, "distances", shape, count),
        "mahalanobis2": lambda: _column(stacked, "mahalanobis2", shape, count) if is_covariance else None,
        "ratio": lambda: _single(_column(stacked, "ratio", shape)) if is_covariance and count > 1 else None,
        "statuses": lambda: stacked_statuses(shape, stacked) if shape else None,
    }


def stacked_moments(stacked: Stacked, shape: tuple[int, ...], is_integer: bool) -> Later:
    n = stacked[1][1]
    side = n if n <= MOST_DENSE else 0
    singles = "covariance_error", "entropy", "entropy_error", "mode_probability", "mode_probability_error"
    items = {"mean": (n,), "mean_error": (n,), "variances": (n,), "covariance": (side, side)}
    columns: Later = {
        name: functools.partial(_column, stacked, name, shape, *items.get(name, ()))
        for name in (*items, *singles)
    }
    return columns | {
        "mode": lambda: from_parts(stacked[1], is_integer).reshape(*shape, n),
        "mode_proved": lambda: _column(stacked, "mode_proved", shape) == 1,
        "statuses": lambda: stacked_statuses(shape, stacked),
    }


def _precise(texts: Sequence[Sequence[str]], shape: Sequence[int]) -> NDArray[Any]:
    """An array of `Precise`, from the two parts and the error of each."""
    values = np.empty(len(texts), dtype=object)
    values[:] = [Precise(*own) for own in texts]
    return values.reshape(shape)


class Batch(NDArrayOperatorsMixin):
    """Lets an answer with an array `value` act as that array."""

    value: Any
    status: str
    reason: str | None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(np.shape(self.value))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.value, dtype=dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(target, Batch) for target in options.get("out", ())):
            return NotImplemented
        return getattr(ufunc, method)(*(x.value if isinstance(x, Batch) else x for x in inputs), **options)

    def __len__(self) -> int:
        return len(self.value)

    def _summary(self, name: str, values: Any, error: float) -> str:
        status = f"unresolved: {self.reason}" if self.reason else self.status
        shown = np.array2string(np.asarray(values), precision=12, prefix=" " * 13)
        return f"{name:12} {shown}\nerror        at most {error:.1e}\nstatus       {status}"


class ThetaBatch(Batch, Answer):
    """The theta function at many centers or phases.

    `status`, `reason` and `method` are those of the least sure value; `statuses` has one for each. An index
    or a slice gives a batch with those of its own items.
    """

    _kind = "theta-batch"
    value: Floats
    log_value: Floats
    log_lower: Floats
    log_upper: Floats
    statuses: NDArray[np.str_]
    method: str
    dimension: int

    def __init__(self, fields: dict[str, Any], text: str = "") -> None:
        super().__init__(fields, text)
        table = np.array(fields["table"], dtype=float).reshape(*fields["shape"], 5)
        nulls = {"value": np.inf, "log_value": -np.inf, "log_lower": -np.inf, "log_upper": np.inf}
        for column, (name, null) in enumerate(nulls.items()):
            self.__dict__[name] = np.where(np.isnan(table[..., column]), null, table[..., column])
        if "precise" in fields:
            self.__dict__["value"] = _precise(fields["precise"], fields["shape"])
        self.__dict__.update(table=table, statuses=STATUSES[table[..., 4].astype(int)])

    #: For each value: itself, its logarithm, the two bounds, and its status as 0, 1 or 2.
    table: Floats

    @classmethod
    def _of_sums(
        cls,
        gaussian: _native.Gaussian,
        rows: _native.Matrix,
        shape: tuple[int, ...],
        are_phases: bool,
        call: _native.Call,
    ) -> "ThetaBatch":
        table, texts, details, starts, weakest, batch = gaussian.theta_each(rows, are_phases, call)
        summary = Answers._of(batch)
        fields = {name: getattr(summary, name) for name in ("status", "reason", "notes", "seed", "seconds")}
        least_sure = Theta._of(weakest) if weakest else None
        return cls(
            {
                "format_version": _native.FORMAT_VERSION,
                "kind": cls._kind,
                **fields,
                "method": least_sure.method if least_sure else "enumerate",
                "dimension": least_sure.dimension if least_sure else 0,
                **({"precise": texts} if texts else {}),
                "shape": shape,
                "table": table,
                "details": details,
                "detail_starts": starts.tolist(),
            }
        )

    def _details_at(self, places: NDArray[np.intp]) -> tuple[Sequence[Detail], NDArray[np.intp]]:
        """Some details, and which of them each of these items has."""
        if "details" not in self._fields:
            # Earlier releases stored those of the least sure item alone.
            is_unresolved = self.statuses.reshape(-1)[places] == "unresolved"
            return [(self.method, None), (self.method, self.reason)], is_unresolved.astype(np.intp)
        starts = self.__dict__.get("_starts")
        if starts is None:
            starts = self.__dict__["_starts"] = np.array(self._fields["detail_starts"], dtype=np.intp)
        return self._fields["details"], np.searchsorted(starts, places, side="right") - 1

    @staticmethod
    def _gathered(
        pieces: Sequence[tuple["ThetaBatch", NDArray[np.intp]]], shape: tuple[int, ...]
    ) -> "ThetaBatch":
        """The items at these flat places of these batches, as one batch."""
        table = np.concatenate([batch.table.reshape(-1, 5)[places] for batch, places in pieces])
        details: list[Detail] = []
        starts: list[int] = []
        texts: list[Sequence[str]] = []
        offset = 0
        for batch, places in pieces:
            known, which = batch._details_at(places)
            changes = np.flatnonzero(np.diff(which, prepend=-1))
            details += [known[index] for index in which[changes]]
            starts += (offset + changes).tolist()
            texts += (
                [batch._fields["precise"][place] for place in places] if "precise" in batch._fields else []
            )
            offset += len(places)
        first = pieces[0][0]
        fields = {name: value for name, value in first._fields.items() if name != "precise"}
        fields |= {"status": "bounded", "reason": None, "details": details, "detail_starts": starts}
        if offset:
            weakest = int(np.argmax(table[:, 4]))
            method, reason = details[bisect.bisect_right(starts, weakest) - 1]
            fields |= {"status": str(STATUSES[int(table[weakest, 4])]), "reason": reason, "method": method}
        return ThetaBatch(fields | ({"precise": texts} if texts else {}) | {"shape": shape, "table": table})

    def to_json(self) -> str:
        return json.dumps(self._fields | {"table": plain(self.table)})

    def __getitem__(self, index: Any) -> "ThetaBatch":
        if "_places" not in self.__dict__:
            self.__dict__["_places"] = np.arange(self.log_value.size).reshape(self.shape)
        places = np.asarray(self.__dict__["_places"][index])
        return self._gathered([(self, places.ravel())], places.shape)

    def __iter__(self) -> Iterator["ThetaBatch"]:
        return (self[index] for index in range(len(self)))

    def __float__(self) -> float:
        return float(self.value.item())

    def __repr__(self) -> str:
        widths = np.subtract(
            self.log_upper, self.log_lower, out=np.zeros(self.shape), where=self.log_upper > self.log_lower
        )
        return self._summary("log theta", self.log_value, float(np.max(widths, initial=0.0)) / 2)


class RiemannValues(HasPreciseValue, Batch, Answer):
    """Values of the Riemann theta function: ``value = exp(log_factor) * oscillatory``.

    It acts as its `value` in arithmetic, in `complex()` and in `numpy.asarray`. For one point the
    attributes are scalars. `error` bounds the error of the oscillatory part. With `digits`, `value` holds
    `Precise` numbers, and the other attributes stay floats.
    """

    _kind = "riemann"
    value: Any
    oscillatory: Any
    log_factor: Any
    error: Any
    method: str

    def __init__(self, fields: dict[str, Any], text: str = "") -> None:
        super().__init__(fields, text)
        if "table" not in fields:
            rows = [
                [*row["value"], *row["oscillatory"], row["log_factor"], row["error"]]
                for row in fields["values"] or []
            ]
            self.__dict__["_given"] = np.array(rows, dtype=float).reshape(*fields.get("shape", [-1]), 6)

    _table: Floats
    _texts: list[list[str]]

    def _read(self, name: str) -> Any:
        if name == "_table":
            table = np.asarray(self.__dict__.get("_given", self._fields.get("table")), dtype=float)
            return np.fmin(table, np.inf, order="C")
        if name == "_texts":
            saved = self._fields.get("values") or []
            texts = [[*row["precise"], row["precise_error"]] for row in saved if "precise" in row]
            return self._fields.get("precise", texts)
        if name == "value" and self._texts:
            array = _precise(self._texts, self._table.shape[:-1])
        elif name in ("value", "oscillatory"):
            array = self._table.view(complex)[..., int(name == "oscillatory")]
        elif name in ("log_factor", "error"):
            array = self._table[..., 4 + (name == "error")]
        else:
            return super()._read(name)
        return array.item() if array.ndim == 0 else array

    def to_json(self) -> str:
        rows = plain(self._table.reshape(-1, 6))
        values = [
            {"value": row[:2], "log_factor": row[4], "oscillatory": row[2:4], "error": row[5]} for row in rows
        ]
        for value, (real, imaginary, error) in zip(values, self._texts, strict=False):
            value.update(precise=[real, imaginary], precise_error=error)
        fields = {name: value for name, value in self._fields.items() if name not in ("table", "precise")}
        return json.dumps(fields | {"shape": self.shape, "values": values})

    @property
    def real(self) -> Any:
        return self.value.real

    @property
    def imag(self) -> Any:
        return self.value.imag

    def __getitem__(self, index: Any) -> Any:
        return self.value[index]

    def __complex__(self) -> complex:
        return complex(np.asarray(self.value).item())

    def __float__(self) -> float:
        if abs(np.asarray(self.oscillatory).item().imag) > self.error:
            raise TypeError(f"the value {complex(self)} is not real; use complex()")
        return complex(self).real

    def __repr__(self) -> str:
        return self._summary("value", self.value, float(np.max(self.error, initial=0.0))).replace(
            "\nstatus", " in the oscillatory part\nstatus"
        )
