"""The three ways to give a round width."""

from typing import TypeVar

from . import _native
from ._arrays import NumberLike, to_number

#: The scale, the sigma and the width, of which at most one is given.
Widths = tuple[NumberLike, NumberLike, NumberLike]
Weights = TypeVar("Weights", _native.Gaussian, _native.RandomKernel)


def with_width(weights: Weights, widths: Widths) -> Weights:
    scale, sigma, width = widths
    if (scale is None) + (sigma is None) + (width is None) < 2:
        given = [name for name, x in zip(("scale", "sigma", "width"), widths, strict=True) if x is not None]
        raise ValueError(f"give at most one width, not both {given[0]} and {given[1]}")
    if scale is not None:
        return weights.scale(to_number(scale, "scale"))
    if sigma is not None:
        return weights.sigma(to_number(sigma, "sigma"))
    return weights if width is None else weights.width(to_number(width, "width"))


def is_given(widths: Widths) -> bool:
    return any(x is not None for x in widths)
