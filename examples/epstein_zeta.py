"""Epstein's zeta function of E6, as an integral of theta. Writes epstein_zeta.png.

Z(s) is the sum of |u|^(-2s) over the nonzero lattice vectors. With S(t) = Σ exp(-πt |u|²) over those vectors,
and S* the same over the dual, Riemann's splitting continues it to all s:

    π^-s Γ(s) Z(s) = ∫ (t^s S(t) + t^(n/2 - s) S*(t) / V) dt/t + 1 / (V (s - n/2)) - 1/s,

where t runs from 1 to infinity and V is the volume of a cell.
"""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import gamma
from thetasum import Lattice


def epstein(gram: Any, s: Any) -> Any:
    n, volume, s = len(gram), np.sqrt(np.linalg.det(gram)), np.asarray(s)[..., None]
    nodes, weights = np.polynomial.legendre.leggauss(40)
    t = np.exp(2 * (nodes + 1))
    own, dual = (
        np.array([lattice.theta(scale=np.pi * x, nonzero=True).value for x in t])
        for lattice in (Lattice.from_gram(gram), Lattice.from_gram(np.linalg.inv(gram)))
    )
    integral = 2 * (t**s * own + t ** (n / 2 - s) * dual / volume) @ weights[:, None]
    return (np.pi**s / gamma(s) * (integral + 1 / (volume * (s - n / 2)) - 1 / s))[..., 0]


catalan = 0.915965594177219
assert abs(epstein(np.eye(2), 2) - 4 * catalan * np.pi**2 / 6) < 1e-11, "on Z², Z(2) is 4 ζ(2) β(2)"

E6 = 2 * np.eye(6)
for i, j in (0, 1), (1, 2), (2, 3), (3, 4), (2, 5):
    E6[i, j] = E6[j, i] = -1
heights = np.linspace(0, 12, 400)
print(f"For E6, Z(4) = {epstein(E6, 4):.10f}")
plt.plot(heights, abs(epstein(E6, 1.5 + 1j * heights)))
plt.xlabel("Im s, on the line Re s = 3/2")
plt.ylabel("|Z(s)|")
plt.savefig("epstein_zeta.png", dpi=120)
plt.close()
