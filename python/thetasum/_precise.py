"""Numbers with many digits, which mpmath accepts without this package needing it."""

import operator
from collections.abc import Callable
from decimal import Decimal
from typing import Any

#: mpmath's form of a real number: the sign, an odd integer, the power of two, and that integer's bits.
Binary = tuple[int, int, int, int]
#: Bits beyond the digits, so that the decimal comes back unchanged.
GUARD_BITS = 80


def _power_of_five(exponent: int, bits: int) -> tuple[int, int]:
    """As an integer of this many bits and a power of two, since the exact power may be far too long."""
    value, shift = 1, 0
    for bit in f"{exponent:b}":
        value, shift = value * value * (5 if bit == "1" else 1), 2 * shift
        excess = max(value.bit_length() - bits, 0)
        value, shift = value >> excess, shift + excess
    return value, shift


def _binary(number: Decimal) -> Binary:
    sign, digits, exponent = number.as_tuple()
    value, exponent = int(Decimal((0, digits, 0))), int(exponent)
    if not value:
        return 0, 0, 0, 0
    bits = value.bit_length() + GUARD_BITS + exponent.bit_length()
    five, shift = _power_of_five(abs(exponent), bits)
    value, shift = (
        (value * five, shift) if exponent >= 0 else ((value << 2 * bits) // five, -shift - 2 * bits)
    )
    zeros = (value & -value).bit_length() - 1
    return sign, value >> zeros, exponent + shift + zeros, value.bit_length() - zeros


def _in_mpmath(operation: Callable[..., Any], is_reflected: bool = False) -> Callable[..., Any]:
    def method(self: "Precise", *others: Any) -> Any:
        try:
            import mpmath
        except ImportError:
            raise TypeError("arithmetic at this precision needs mpmath; or use complex() or .real") from None
        operands = [mpmath.mpmathify(operand) for operand in (self, *others)]
        return operation(*reversed(operands) if is_reflected else operands)

    return method


class Precise:
    """A value to many digits. `real` and `imag` are `decimal.Decimal`, and `error` is a proved bound.

    `complex()` and `float()` round it. mpmath takes it as one of its own numbers, and arithmetic gives those.

    >>> from thetasum import Lattice
    >>> value = Lattice.named("Z1").theta(digits=30).value
    >>> value, float(value)
    (1.77263720482665215303125055116, 1.772637204826652)
    """

    __slots__ = ("error", "imag", "real")

    def __init__(self, real: str, imag: str, error: str) -> None:
        self.real, self.imag, self.error = Decimal(real), Decimal(imag), Decimal(error)

    @property
    def _mpf_(self) -> Binary:
        if self.imag:
            raise AttributeError("a complex number has no _mpf_")
        return _binary(self.real)

    @property
    def _mpc_(self) -> tuple[Binary, Binary]:
        return _binary(self.real), _binary(self.imag)

    def __complex__(self) -> complex:
        return complex(float(self.real), float(self.imag))

    def __float__(self) -> float:
        if self.imag.copy_abs() > self.error:
            raise TypeError(f"the value {complex(self)} is not real; use complex()")
        return float(self.real)

    def __str__(self) -> str:
        return f"({self.real:g}{self.imag:+g}j)" if self.imag else f"{self.real:g}"

    __repr__ = __str__

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self.real), str(self.imag), str(self.error))

    def __eq__(self, other: object) -> bool:
        parts = getattr(other, "real", None), getattr(other, "imag", None)
        return (self.real, self.imag) == parts

    def __hash__(self) -> int:
        return hash((self.real, self.imag) if self.imag else self.real)

    __add__, __radd__ = _in_mpmath(operator.add), _in_mpmath(operator.add, True)
    __sub__, __rsub__ = _in_mpmath(operator.sub), _in_mpmath(operator.sub, True)
    __mul__, __rmul__ = _in_mpmath(operator.mul), _in_mpmath(operator.mul, True)
    __truediv__, __rtruediv__ = _in_mpmath(operator.truediv), _in_mpmath(operator.truediv, True)
    __pow__, __neg__, __abs__ = _in_mpmath(operator.pow), _in_mpmath(operator.neg), _in_mpmath(abs)


class HasPreciseValue:
    """Lets mpmath take an answer whose `value` is one `Precise`."""

    value: Any

    @property
    def _mpf_(self) -> Any:
        return self.value._mpf_

    @property
    def _mpc_(self) -> Any:
        return self.value._mpc_
