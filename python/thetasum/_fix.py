"""From float solutions to validated fixed ones."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._answers import UNKNOWN, Answer, Floats, _from_fields
from ._arrays import MatrixLike, NumberLike, to_array, to_matrix, to_plane, to_vectors
from ._lattice import checked_count
from ._native import Shape
from ._options import Options, Tolerance, calling, to_float

if TYPE_CHECKING:
    from typing_extensions import Unpack

#: For each numeric field: its number of axes and its type.
FIELDS: dict[str, tuple[int, type]] = {
    "fixed": (0, int),
    "integers": (1, int),
    "probability": (0, float),
    "mahalanobis2": (0, float),
    "solution": (1, float),
    "covariance": (2, float),
    "transform": (2, int),
    "conditional_variances": (1, float),
    "bootstrap_rate": (0, float),
    "adop": (0, float),
    "weighed": (0, int),
}


class Fix(Answer):
    """A solution in which some combinations of the integers are fixed. A bad epoch has empty arrays."""

    _kind = "fix"
    #: How many leading combinations are fixed, and their values.
    fixed: int
    integers: NDArray[np.int64]
    #: A lower bound on the chance that these are all right, given the first `weighed` combinations.
    probability: float
    weighed: int
    #: The squared Mahalanobis distance from the fixed combinations to their float values.
    mahalanobis2: float
    #: All unknowns, given the fixed combinations or as the mean.
    solution: Floats
    covariance: Floats
    #: The combinations in rows, in the order in which they are fixed.
    transform: NDArray[np.int64]
    conditional_variances: Floats
    bootstrap_rate: float
    adop: float

    @classmethod
    def _of_fixed(cls, fixed: _native.Fixed) -> Fix:
        answer = cls._of(fixed.found())
        answer.__dict__["_fixed"] = fixed
        return answer

    def _read(self, name: str) -> Any:
        if name not in FIELDS:
            return super()._read(name)
        axes, kind = FIELDS[name]
        if "_fixed" in self.__dict__:
            numbers = self.__dict__["_fixed"].column(name)
        else:
            saved = self._fields.get(name)
            numbers = np.ravel(
                ([] if axes else kind is float and math.nan) if saved is None else UNKNOWN(saved)
            )
        if axes == 0:
            return kind(numbers[0])
        return numbers.astype(kind).reshape([len(numbers) if axes == 1 else math.isqrt(len(numbers))] * axes)


class Fixes(Answer):
    """The fixes of many epochs. An index gives one `Fix`, and `statuses` has the status of each.

    Each attribute of `Fix` is here an array with the epochs' leading axes. A bad epoch has NaN in those of
    floats, and zeros in the others. `integers` is a flat list, as is any attribute whose size differs.
    """

    _kind = "fixes"
    answers: list[Fix]
    statuses: NDArray[np.str_]
    shape: tuple[int, ...]

    def _read(self, name: str) -> Any:
        if name == "answers":
            return [_from_fields(fields) for fields in self._fields["answers"]]
        if name == "shape":
            return tuple(self._fields["shape"])
        if name == "statuses":
            return np.array([answer.status for answer in self.answers], dtype=str).reshape(self.shape)
        if name == "_fields" and "answers" in self.__dict__:
            answers = [json.loads(answer.to_json()) for answer in self.answers]
            return super()._read(name) | {"answers": answers}
        return self._stacked(name) if name in FIELDS else super()._read(name)

    def _stacked(self, name: str) -> Any:
        values = [getattr(answer, name) for answer in self.answers]
        axes, kind = FIELDS[name]
        sizes = {np.shape(own) for own in values if np.size(own)} or {(0,) * axes}
        if name == "integers" or len(sizes) > 1:
            return values
        (size,) = sizes
        blank = np.full(size, math.nan if kind is float else 0)
        return np.array([own if np.size(own) else blank for own in values], kind).reshape(self.shape + size)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Any:
        places = np.arange(len(self.answers)).reshape(self.shape)[index]
        return [self.answers[place] for place in places.flat] if np.ndim(places) else self.answers[places]

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        status = f"unresolved: {self.reason}" if self.status == "unresolved" else self.status
        return f"fixed        {np.array2string(self.fixed, prefix=13 * ' ')}\nstatus       {status}"


def _is_list_of_matrices(value: MatrixLike) -> bool:
    """Whether each entry is an epoch's own matrix, so that their sizes may differ."""
    is_list = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)
    return is_list and (len(value) == 0 or to_array(value[0]).ndim == 2)


def _epochs(centers: MatrixLike, covariances: MatrixLike) -> tuple[list[Any], list[Any], tuple[int, ...]]:
    """Each epoch's center and covariance, and the leading axes."""
    if _is_list_of_matrices(covariances) and len(centers) == len(covariances) and all(map(np.ndim, centers)):
        return list(centers), list(covariances), (len(centers),)
    centers, covariances = to_array(centers), to_array(covariances)
    if centers.ndim < 1 or covariances.ndim < 2:
        raise ValueError("there must be as many centers as covariances, or one of either")
    shape = np.broadcast_shapes(centers.shape[:-1], covariances.shape[:-2])
    centers = np.broadcast_to(centers, shape + centers.shape[-1:])
    covariances = np.broadcast_to(covariances, shape + covariances.shape[-2:])
    if covariances.shape[-2:] != 2 * centers.shape[-1:]:
        raise ValueError(
            f"centers of shape {centers.shape} do not fit covariances of shape {covariances.shape}"
        )
    return [centers[at] for at in np.ndindex(shape)], [covariances[at] for at in np.ndindex(shape)], shape


def fix(
    centers: MatrixLike,
    covariances: MatrixLike,
    real: int = 0,
    failure_rate: NumberLike = 1e-3,
    mean: bool = False,
    *,
    tol: Tolerance = None,
    **options: Unpack[Options],
) -> Any:
    """Fixes as many combinations of the integers as `failure_rate` allows, and gives the solution.

    A center is a float solution: `real` real unknowns, such as a position, and then the integers. One center
    and its covariance give a `Fix`. Leading axes, which broadcast, or lists of mixed sizes give `Fixes`, in
    which a bad epoch is marked "unresolved" and raises nothing. With ``mean=True`` the solution is the best
    integer equivariant one, to within `tol` standard deviations.

    >>> found = fix([10, 7.1], [[0.5, 0.1], [0.1, 0.025]], real=1)
    >>> found.fixed, found.solution.round(9).tolist()
    (1, [9.6, 7.0])
    """
    fixer = _native.Fixer(checked_count(real, "real"), to_float(failure_rate, "failure_rate"), bool(mean))
    lenient: Options = {**options, "allow_unresolved": options.get("allow_unresolved") is not False}
    covariance, axes = None, tuple[int, ...]()
    if not _is_list_of_matrices(covariances):
        covariance, axes = to_matrix(covariances, "the covariances", Shape.SQUARE)
    if covariance is not None and len(axes) <= 2:
        rows, shape = to_vectors(centers, "the centers", covariance.shape()[1])
        if not shape:
            with calling(options, tol=tol) as call:
                return Fix._of_fixed(fixer.fix(rows, covariance, call))._checked(options)
        with calling(lenient, tol=tol) as call:
            fixes, summary = fixer.fix_each(rows, covariance, call)
    else:
        *both, shape = _epochs(centers, covariances)
        epochs = [[to_plane(a, "a center"), to_plane(q, "a covariance")] for a, q in zip(*both, strict=True)]
        with calling(lenient, tol=tol) as call:
            fixes, summary = fixer.fix_epochs(epochs, call)
    found = Fixes._of(summary, shape=shape)
    found.__dict__["answers"] = [Fix._of_fixed(own) for own in fixes]
    return found._checked(lenient)
