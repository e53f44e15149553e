"""Maximum-likelihood decoding of the surface-GKP code: the logical error rate against σ.

In one quadrature, and in units of √π, the stabilizers are the integer vectors that equal a sum of faces
modulo 2. A shift is corrected if the stabilizers, moved by it, weigh more than their logical coset does.
"""

import os

import matplotlib.pyplot as plt
import numpy as np
import thetasum
from numpy.typing import NDArray

DISTANCES = (5, 9, 13)
SIGMAS = np.linspace(0.58, 0.64, 7)
SHOTS = int(os.environ.get("SHOTS", 3000))


def stabilizers(d: int) -> thetasum.Lattice:
    """The rotated code: every other face of a d x d grid of modes, with half faces on two sides."""
    rows = []
    for top in range(-1, d):
        for left in range(top % 2, d - 1, 2):
            face = np.zeros((d, d), dtype=int)
            face[max(top, 0) : top + 2, left : left + 2] = 1
            rows.append(face.ravel())
    return thetasum.Lattice.from_basis(np.vstack([rows, 2 * np.eye(d * d, dtype=int)]))


def error_rates(d: int, rng: np.random.Generator) -> NDArray[np.float64]:
    lattice = stabilizers(d)
    # One column of modes commutes with the other quadrature's stabilizers, and is no sum of faces.
    logical = np.arange(d * d) % d == 0
    noise = rng.standard_normal((SHOTS, d * d))
    rates = []
    for sigma in SIGMAS / np.sqrt(np.pi):
        right, wrong = (lattice.theta(sigma * noise + shift, sigma=sigma).log_value for shift in (0, logical))
        # Given the syndrome, this is the chance that the likelier class is not the true one.
        rates.append(np.mean(np.exp(np.minimum(right, wrong) - np.logaddexp(right, wrong))))
    return np.array(rates)


rng = np.random.default_rng(1)
curves = {d: error_rates(d, rng) for d in DISTANCES}
for small, large in zip(DISTANCES, DISTANCES[1:], strict=False):
    slope, offset = np.polyfit(SIGMAS, curves[large] - curves[small], 1)
    print(f"Distances {small} and {large} cross near σ = {-offset / slope:.4f}.")

for d, rates in curves.items():
    plt.plot(SIGMAS, rates, marker="o", label=f"distance {d}")
plt.axvline(np.exp(-0.5), color="black", linestyle="--", label="1/√e = 0.6065")
plt.xlabel("σ of the shift in each quadrature")
plt.ylabel("logical error rate in one quadrature")
plt.legend()
plt.savefig("surface_gkp.png")
