"""The complex Riemann theta function."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import (
    MatrixLike,
    as_typed,
    broadcast,
    check_version,
    from_parts,
    restore,
    store,
    to_matrix,
    to_plane,
    to_vectors,
)
from ._batches import RiemannValues
from ._native import Shape
from ._options import Options, Tolerance, calling

if TYPE_CHECKING:
    from typing_extensions import Unpack

Characteristic = tuple[MatrixLike, MatrixLike] | Sequence[MatrixLike] | None


#: Up to this genus `digits` may be asked for, so an omega in text keeps every digit.
MOST_TYPED = 30
_NO_DIRECTIONS = to_plane((), "the directions")


def _directions(request: MatrixLike, digits: int | None) -> _native.Matrix:
    is_empty = request is None or (isinstance(request, tuple) and not request)
    return (
        _NO_DIRECTIONS if is_empty else to_plane(as_typed(request) if digits else request, "the directions")
    )


def _values(
    genus: int, found: _native._Table, shape: tuple[int, ...], axes: tuple[int, ...], by_request: bool = True
) -> RiemannValues:
    """The library gives all points for one request after another, or else all values of one point."""
    data, texts, report = found
    if report is None:
        raise ValueError("no derivatives were requested")
    blocks = (math.prod(axes), math.prod(shape)) if by_request else (1, len(data) // 6)
    table = data.reshape(*blocks, 6).swapaxes(0, 1).reshape(*shape, *axes, 6)
    fields: dict[str, Any] = dict(
        zip(("status", "reason", "notes", "method", "seed", "seconds"), report, strict=True)
    )
    if texts:
        fields["precise"] = [texts[place] for place in np.arange(len(texts)).reshape(blocks).T.flat]
    header = {"format_version": _native.FORMAT_VERSION, "kind": "riemann", "genus": genus}
    return RiemannValues({**header, **fields, "table": table})


def _characteristic(char: Characteristic, digits: int | None) -> list[_native.Matrix] | None:
    if char is None:
        return None
    if len(char) != 2:
        raise ValueError(f"char must be a pair (a, b), but it has length {len(char)}")
    parts = (as_typed(part, Shape.VECTOR) if digits else part for part in char)
    return [to_plane(part, "the characteristic", Shape.VECTOR) for part in parts]


def _points(z: MatrixLike, genus: int, digits: int | None) -> tuple[_native.Matrix, tuple[int, ...]]:
    shape = Shape.VECTOR if genus > 1 else Shape.ANY
    return to_vectors(as_typed(z, shape) if digits else z, "z", genus)


class RiemannTheta:
    """A Riemann matrix, Siegel-reduced once for many calls. See `riemann_theta` for the arguments.

    >>> theta = RiemannTheta([[1j, 0.5], [0.5, 1j]])
    >>> theta(np.zeros((10, 2))).shape, theta.hessian([0.1, 0.2j]).shape
    ((10,), (2, 2))
    """

    def __init__(self, omega: MatrixLike) -> None:
        self._omega = to_plane(omega, "omega", Shape.SQUARE)
        if self.genus <= MOST_TYPED and isinstance(omega, str | os.PathLike):
            self._omega = as_typed(omega, Shape.SQUARE)
        self._inner = _native.Riemann(self._omega)

    @property
    def genus(self) -> int:
        """The size of omega."""
        return self._omega.shape()[0]

    def __call__(
        self,
        z: MatrixLike,
        char: Characteristic = None,
        derivs: MatrixLike = (),
        *,
        abs_tol: Tolerance = None,
        digits: int | None = None,
        **options: Unpack[Options],
    ) -> RiemannValues:
        """The function, or one derivative of it, at each point along the last axis of `z`."""
        return self._evaluate(z, char, [derivs], (), abs_tol, digits, options)

    def derivatives(
        self,
        z: MatrixLike,
        requests: Sequence[MatrixLike],
        char: Characteristic = None,
        *,
        abs_tol: Tolerance = None,
        digits: int | None = None,
        **options: Unpack[Options],
    ) -> RiemannValues:
        """Several derivatives from one pass, along a new last axis. Each request is a list of directions."""
        return self._evaluate(z, char, requests, (len(requests),), abs_tol, digits, options)

    def gradient(
        self,
        z: MatrixLike,
        char: Characteristic = None,
        *,
        abs_tol: Tolerance = None,
        digits: int | None = None,
        **options: Unpack[Options],
    ) -> RiemannValues:
        """The first partial derivatives, along a new last axis."""
        return self._evaluate(z, char, list(np.eye(self.genus)), (self.genus,), abs_tol, digits, options)

    def hessian(
        self,
        z: MatrixLike,
        char: Characteristic = None,
        *,
        abs_tol: Tolerance = None,
        digits: int | None = None,
        **options: Unpack[Options],
    ) -> RiemannValues:
        """The second partial derivatives, along two new last axes."""
        axes = np.eye(self.genus)
        return self._evaluate(
            z, char, [[a, b] for a in axes for b in axes], axes.shape, abs_tol, digits, options
        )

    def log(
        self,
        z: MatrixLike,
        char: Characteristic = None,
        *,
        abs_tol: Tolerance = None,
        digits: int | None = None,
        **options: Unpack[Options],
    ) -> RiemannValues:
        """The principal logarithm. It does not overflow, and `error` and `abs_tol` are on the value itself.

        >>> round(complex(RiemannTheta([[1j]]).log([100j])).real, 6)
        31416.009437
        """
        return self._logarithm()(z, char, abs_tol=abs_tol, digits=digits, **options)

    def log_gradient(
        self,
        z: MatrixLike,
        char: Characteristic = None,
        *,
        abs_tol: Tolerance = None,
        digits: int | None = None,
        **options: Unpack[Options],
    ) -> RiemannValues:
        """The first partial derivatives of the logarithm, along a new last axis."""
        return self._logarithm().gradient(z, char, abs_tol=abs_tol, digits=digits, **options)

    def log_hessian(
        self,
        z: MatrixLike,
        char: Characteristic = None,
        *,
        abs_tol: Tolerance = None,
        digits: int | None = None,
        **options: Unpack[Options],
    ) -> RiemannValues:
        """The second partial derivatives of the logarithm, along two new last axes."""
        return self._logarithm().hessian(z, char, abs_tol=abs_tol, digits=digits, **options)

    def _logarithm(self) -> RiemannTheta:
        own = RiemannTheta.__new__(RiemannTheta)
        own._omega, own._inner = self._omega, self._inner.log()
        return own

    def omega_gradient(
        self,
        z: MatrixLike,
        char: Characteristic = None,
        *,
        abs_tol: Tolerance = None,
        digits: int | None = None,
        **options: Unpack[Options],
    ) -> RiemannValues:
        """The symmetric G with ``d theta = sum(G * d omega)``, along two new last axes."""
        (points, shape), theta = _points(z, self.genus, digits), self._with(char, digits)
        with calling(options, digits, abs_tol=abs_tol) as call:
            return _values(self.genus, theta.omega_gradient(points, call), shape, (self.genus,) * 2)._checked(
                options
            )

    def characteristics(
        self,
        z: MatrixLike,
        digits: int | None = None,
        *,
        derivs: MatrixLike = (),
        abs_tol: Tolerance = None,
        **options: Unpack[Options],
    ) -> RiemannValues:
        """The values for all 4**g half-integer characteristics, along a new last axis.

        The order is FLINT's: the index has the bits of 2a and then those of 2b, highest first.

        >>> RiemannTheta([[1j]]).characteristics([0], digits=20).value.tolist()
        [1.0864348112133080146, 0.91357913815611682141, 0.91357913815611682141, 0]
        """
        points, shape = _points(z, self.genus, digits)
        with calling(options, digits, abs_tol=abs_tol) as call:
            found = self._inner.characteristics(points, _directions(derivs, digits), call)
        return _values(self.genus, found, shape, (4**self.genus,), by_request=False)._checked(options)

    def siegel(self, **options: Unpack[Options]) -> tuple[NDArray[np.complex128], NDArray[Any]]:
        """The reduced matrix ``(A omega + B) @ inv(C omega + D)``, and ``[[A, B], [C, D]]``."""
        with calling(options) as call:
            omega, transform = self._inner.siegel(call)
        return from_parts(omega), from_parts(transform, integers=True)

    def _evaluate(
        self,
        z: MatrixLike,
        char: Characteristic,
        requests: Sequence[MatrixLike],
        axes: tuple[int, ...],
        abs_tol: Tolerance,
        digits: int | None,
        options: Options,
    ) -> RiemannValues:
        (points, shape), theta = _points(z, self.genus, digits), self._with(char, digits)
        directions = [_directions(request, digits) for request in requests]
        with calling(options, digits, abs_tol=abs_tol) as call:
            return _values(self.genus, theta.derivatives(points, directions, call), shape, axes)._checked(
                options
            )

    def _with(self, char: Characteristic, digits: int | None) -> _native.Riemann:
        pair = _characteristic(char, digits)
        return self._inner if pair is None else self._inner.with_characteristic(*pair)

    def __repr__(self) -> str:
        return f"RiemannTheta(genus {self.genus})"

    def __getstate__(self) -> dict[str, Any]:
        return {"format_version": _native.FORMAT_VERSION, "omega": store(self._omega.with_exact_decimals())}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_version(state["format_version"])
        self._omega = restore(state["omega"])
        self._inner = _native.Riemann(self._omega)


def riemann_theta(
    z: MatrixLike,
    omega: MatrixLike,
    char: Characteristic = None,
    derivs: MatrixLike = (),
    *,
    abs_tol: Tolerance = None,
    digits: int | None = None,
    **options: Unpack[Options],
) -> RiemannValues:
    """The sum of ``exp(pi i (n+a) @ omega @ (n+a) + 2 pi i (n+a) @ (z+b))`` over the integer vectors n.

    `z` has a point along its last axis. `char` is the pair (a, b) of any real vectors. `derivs` lists the
    directions in which to differentiate. `abs_tol` is on the oscillatory part; without it the values have
    full precision where that is cheap. `digits` asks for that many significant ones, as `Precise` numbers.
    `omega` may be a stack of shape ``(..., g, g)``, whose leading axes broadcast with those of `z`.

    >>> round(complex(riemann_theta([0], [[1j]])).real, 12)
    1.086434811213
    >>> bool(abs(riemann_theta([0], [[1j]], char=([0.5], [0.5]))) < 1e-15)
    True
    """
    stack, axes = (None, ()) if isinstance(omega, str | os.PathLike) else to_matrix(omega, "omega")
    if stack is None or len(axes) <= 2:
        theta = RiemannTheta(omega if stack is None else stack)
        return theta(z, char, derivs, abs_tol=abs_tol, digits=digits, **options)
    genus = axes[-1]
    if axes[-2] != genus:
        raise ValueError(f"omega must be square in its last two axes, but its shape is {axes}")
    points, own = _points(z, genus, digits)
    if points.shape()[1] != genus:
        raise ValueError(f"z has length {points.shape()[1]}, but omega has genus {genus}")
    shape = np.broadcast_shapes(own, axes[:-2])
    points = broadcast(points, own, shape, (genus,)) if own else points
    stack = broadcast(stack, axes[:-2], shape, (genus, genus))
    with calling(options, digits, abs_tol=abs_tol) as call:
        found = _native.riemann_stack(
            stack, points, _characteristic(char, digits), _directions(derivs, digits), call
        )
    return _values(genus, found, shape, ())._checked(options)
