"""Answers for many centers or many points, whose attributes have the shape of the input."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from . import _native
from ._answers import Answer, Floats, Later, Theta, plain
from ._arrays import Parts, from_parts
from ._precise import HasPreciseValue, Precise

#: A batch of moments in a higher dimension has no covariances.
MOST_DENSE = 16_384
STATUSES = np.array(["bounded", "estimated", "unresolved"])
#: A row of numbers for each item, their lattice points, and the summary.
Stacked = tuple[Floats, Parts, _native.Found]


def _single(array: NDArray[Any]) -> Any:
    return array if array.ndim else array.item()


def stacked_distances(
    stacked: Stacked, shape: tuple[int, ...], count: int, is_integer: bool, is_covariance: bool
) -> Later:
    table = stacked[0].reshape(*shape, 5 + 2 * count)

    def candidates() -> NDArray[Any]:
        return from_parts(stacked[1], is_integer).reshape(*shape, count, stacked[1][1])

    return {
        "lower": lambda: _single(table[..., 1]),
        "upper": lambda: _single(table[..., 2]),
        "closest": lambda: candidates()[..., 0, :],
        "exact": lambda: _single(table[..., 3] == 1),
        "candidates": candidates,
        "distances": lambda: table[..., 5 : 5 + count],
        "mahalanobis2": lambda: table[..., 5 + count :] if is_covariance else None,
        "ratio": lambda: _single(table[..., 4]) if is_covariance and count > 1 else None,
        "statuses": lambda: STATUSES[table[..., 0].astype(np.intp)] if shape else None,
    }


def stacked_moments(stacked: Stacked, shape: tuple[int, ...], is_integer: bool) -> Later:
    n = stacked[1][1]
    side = n if n <= MOST_DENSE else 0
    table = stacked[0].reshape(*shape, 7 + 3 * n + side * side)
    return {
        "mean": lambda: table[..., 7 : 7 + n],
        "mean_error": lambda: table[..., 7 + n : 7 + 2 * n],
        "variances": lambda: table[..., 7 + 2 * n : 7 + 3 * n],
        "covariance": lambda: table[..., 7 + 3 * n :].reshape(*shape, side, side),
        "covariance_error": lambda: table[..., 1],
        "entropy": lambda: table[..., 2],
        "entropy_error": lambda: table[..., 3],
        "mode": lambda: from_parts(stacked[1], is_integer).reshape(*shape, n),
        "mode_proved": lambda: table[..., 4] == 1,
        "mode_probability": lambda: table[..., 5],
        "mode_probability_error": lambda: table[..., 6],
        "statuses": lambda: STATUSES[table[..., 0].astype(np.intp)],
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

    `status`, `reason` and `method` are those of the least sure value; `statuses` has one for each.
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
    def _from_table(cls, table: Floats, parts: Sequence[Answer], **extra: Any) -> "ThetaBatch":
        weakest = max(parts, key=lambda part: part.status, default=None)
        shared: dict[str, Any] = {
            "status": "bounded",
            "reason": None,
            "notes": [],
            "seed": 0,
            "seconds": 0.0,
            "method": "enumerate",
            "dimension": 0,
        }
        fields = {name: getattr(weakest, name, default) for name, default in shared.items()}
        return cls(
            {
                "format_version": _native.FORMAT_VERSION,
                "kind": cls._kind,
                **fields,
                **extra,
                "shape": table.shape[:-1],
                "table": table,
            }
        )

    @classmethod
    def _from_thetas(cls, thetas: Sequence[Theta], shape: tuple[int, ...]) -> "ThetaBatch":
        rows = [
            [float(x), x.log_value, x.log_lower, x.log_upper, STATUSES.searchsorted(x.status)] for x in thetas
        ]
        texts = [[x.precise, "0", x.precise_error] for x in thetas if x.precise]
        extra = {"precise": texts} if texts else {}
        return cls._from_table(np.array(rows, dtype=float).reshape(*shape, 5), thetas, **extra)

    def to_json(self) -> str:
        return json.dumps(self._fields | {"table": plain(self.table)})

    def __getitem__(self, index: Any) -> "ThetaBatch":
        table = np.stack([self.table[..., column][index] for column in range(5)], axis=-1)
        if "precise" not in self._fields:
            return self._from_table(table, [self])
        places = np.arange(self.log_value.size).reshape(self.shape)[index].ravel()
        return self._from_table(table, [self], precise=[self._fields["precise"][place] for place in places])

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
