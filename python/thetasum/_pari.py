"""The objects of PARI, from cypari or cypari2, as Python's own."""

import math
from fractions import Fraction
from typing import Any

#: A real number of PARI with this precision is as good as a float.
FLOAT_BITS = 64


def is_pari(value: Any) -> bool:
    return type(value).__module__.startswith("cypari")


def _real(value: Any) -> float | Fraction:
    nearest = float(value)
    if not nearest or not math.isfinite(nearest) or (bits := int(value.bitprecision())) <= FLOAT_BITS:
        return nearest
    shift = bits - 1 - math.frexp(nearest)[1]
    return int(value.shift(shift).truncate()) / Fraction(2) ** shift


def to_python(value: Any) -> Any:
    """Nested lists of numbers. A complex number that is not made of floats is text, which keeps it exact."""
    kind = value.type()
    if kind == "t_MAT":
        return [[to_python(value[i, j]) for j in range(value.ncols())] for i in range(value.nrows())]
    if kind in ("t_VEC", "t_COL", "t_VECSMALL"):
        return [to_python(entry) for entry in value.Vec()]
    if kind in ("t_INT", "t_INTMOD"):
        return int(value.lift())
    if kind == "t_FRAC":
        return Fraction(int(value.numerator()), int(value.denominator()))
    if kind == "t_REAL":
        return _real(value)
    if kind == "t_COMPLEX":
        real, imaginary = (Fraction(to_python(part)) for part in (value.real(), value.imag()))
        is_plain = float(real) == real and float(imaginary) == imaginary
        return complex(real, imaginary) if is_plain else f"{real}{'+' * (imaginary >= 0)}{imaginary}*i"
    raise TypeError(f"a {kind} of PARI is not an array of numbers")


def modulus(value: Any) -> int | None:
    """The q of an array whose first entry is a residue modulo q."""
    while value.type() in ("t_MAT", "t_VEC", "t_COL") and len(value):
        value = value[0]
    return int(value.mod()) if value.type() == "t_INTMOD" else None
