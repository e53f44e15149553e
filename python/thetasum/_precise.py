"""Numbers with many digits, which mpmath accepts without this package needing it."""

import math
import numbers
import operator
import re
from collections.abc import Callable
from decimal import MAX_EMAX, MAX_PREC, MIN_EMIN, Context, Decimal
from fractions import Fraction
from typing import Any

#: mpmath's form of a real number: the sign, an odd integer, the power of two, and that integer's bits.
Binary = tuple[int, int, int, int]
#: Bits beyond the digits, so that the decimal comes back unchanged.
GUARD_BITS = 80
_UNLIMITED = Context(prec=MAX_PREC, Emin=MIN_EMIN, Emax=MAX_EMAX)
#: A format's fill with its alignment, its sign, its width and the rest.
_SPECIFICATION = re.compile(r"(.?[<>^])?([-+ ])?(\d+)?(.*)", re.DOTALL)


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


def _exact(number: Any) -> Any:
    """As a type that `Decimal` compares exactly with, where one is known."""
    if isinstance(number, Precise):
        return number._as_real()
    if isinstance(number, numbers.Integral):
        return int(number)
    if hasattr(number, "_mpf_"):
        sign, odd, shift, _ = number._mpf_
        return (-1) ** sign * int(odd) * Fraction(2) ** shift if odd else float(number)
    return (
        float(number)
        if isinstance(number, numbers.Real) and not isinstance(number, numbers.Rational)
        else number
    )


def _ordered(comparison: Callable[[Any, Any], Any]) -> Callable[["Precise", Any], Any]:
    def method(self: "Precise", other: Any) -> Any:
        own, other = self._as_real(), _exact(other)
        is_nan = own.is_nan() or (isinstance(other, float) and math.isnan(other))
        return False if is_nan else comparison(own, other)

    return method


class Precise:
    """A value to many digits. `real` and `imag` are `decimal.Decimal`, and `error` is a proved bound.

    It compares, rounds and formats like a number. `complex()` and `float()` round it to doubles.
    mpmath takes it as one of its own numbers, and arithmetic gives those.

    >>> from thetasum import Lattice
    >>> value = Lattice.named("Z1").theta(digits=30).value
    >>> value, float(value)
    (1.77263720482665215303125055116, 1.772637204826652)
    >>> 1 < value < 2, round(value, 20), f"{value:.3e}"
    (True, Decimal('1.77263720482665215303'), '1.773e+0')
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

    def _as_real(self) -> Decimal:
        if self.imag.copy_abs() > self.error:
            raise TypeError(f"the value {complex(self)} is not real; use complex()")
        return self.real

    def __float__(self) -> float:
        return float(self._as_real())

    def __bool__(self) -> bool:
        return bool(self.real or self.imag)

    def __int__(self) -> int:
        return int(self._as_real())

    __trunc__ = __int__

    def __floor__(self) -> int:
        return math.floor(self._as_real())

    def __ceil__(self) -> int:
        return math.ceil(self._as_real())

    def __round__(self, places: int | None = None) -> int | Decimal:
        if places is None:
            return round(self._as_real())
        return self._as_real().quantize(Decimal((0, (1,), -places)), context=_UNLIMITED)

    def __format__(self, specification: str) -> str:
        if not specification:
            return str(self)
        if not self.imag:
            return format(self.real, specification)
        parts = _SPECIFICATION.fullmatch(specification)
        assert parts, "the pattern takes any text"
        alignment, sign, width, rest = (part or "" for part in parts.groups())
        return format(f"{self.real:{sign}{rest}}{self.imag:+{rest}}j", (alignment or ">") + width)

    __lt__, __le__ = _ordered(operator.lt), _ordered(operator.le)
    __gt__, __ge__ = _ordered(operator.gt), _ordered(operator.ge)

    def __str__(self) -> str:
        return f"({self.real:g}{self.imag:+g}j)" if self.imag else f"{self.real:g}"

    __repr__ = __str__

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self.real), str(self.imag), str(self.error))

    def __eq__(self, other: object) -> bool:
        parts = _exact(getattr(other, "real", None)), _exact(getattr(other, "imag", None))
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
