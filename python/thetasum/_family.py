"""Nearly all q-ary lattices of a shape."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from . import _native
from ._answers import ShortVectors, Smoothing, Theta
from ._arrays import NumberLike, to_number
from ._lattice import checked_count
from ._options import Options, calling
from ._widths import is_given, with_width

if TYPE_CHECKING:
    from typing_extensions import Unpack


class RandomKernel:
    """The kernels of uniformly random equations modulo `modulus`. The questions are those of `Lattice`.

    An interval holds for the share `confidence` of all these lattices, and says nothing of any one of them.

    >>> round(RandomKernel(256, 512, 3329).smoothing(2.0**-128).width, 1)
    68.6
    """

    def __init__(self, equations: int, unknowns: int, modulus: NumberLike) -> None:
        self._arguments = checked_count(equations, "equations"), checked_count(unknowns, "unknowns"), modulus
        self._inner = _native.RandomKernel(*self._arguments[:2], to_number(modulus, "the modulus"))

    def theta(
        self,
        *,
        nonzero: bool = False,
        scale: NumberLike = None,
        sigma: NumberLike = None,
        width: NumberLike = None,
        **options: Unpack[Options],
    ) -> Theta:
        """The sum of the weights about the origin."""
        with calling(options) as call:
            return Theta._of(with_width(self._inner, (scale, sigma, width)).theta(nonzero, call))._checked(
                options
            )

    def smoothing(
        self,
        epsilon: NumberLike = None,
        *,
        scale: NumberLike = None,
        sigma: NumberLike = None,
        width: NumberLike = None,
        **options: Unpack[Options],
    ) -> Smoothing:
        """The smoothing parameter for `epsilon`; or, given a width, its epsilon."""
        widths = scale, sigma, width
        if (epsilon is not None) == is_given(widths):
            raise ValueError("give either epsilon or a width")
        with calling(options) as call:
            if epsilon is None:
                return Smoothing._of(with_width(self._inner, widths).flatness(call))._checked(options)
            return Smoothing._of(self._inner.smoothing(to_number(epsilon, "epsilon"), call))._checked(options)

    def short_vectors(self, norm2: NumberLike, **options: Unpack[Options]) -> ShortVectors:
        """Bounds on the number of non-zero points of squared norm at most `norm2`."""
        with calling(options) as call:
            return ShortVectors._of(self._inner.short_vectors(to_number(norm2, "norm2"), call))._checked(
                options
            )

    def __repr__(self) -> str:
        return f"RandomKernel{self._arguments}"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments
