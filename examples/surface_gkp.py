"""Maximum-likelihood decoding of the surface-GKP code: the chance of each logical coset, and the threshold.

Phase space has the order q₁…qₙp₁…pₙ. The stabilizers are shifts by 2√π along each axis, and by √π on
the modes of a face. Given the syndrome, a logical coset is as likely as the Gaussian weighs on it.
"""

import os

import matplotlib.pyplot as plt
import numpy as np
import thetasum
from numpy.typing import NDArray

DISTANCES = (5, 9, 13)
SIGMAS = np.linspace(0.58, 0.64, 7)
SHOTS = int(os.environ.get("SHOTS", 3000))
Array = NDArray[np.float64]


class SurfaceGkp:
    """The rotated code on a d x d grid of modes. Faces alternate between q and p."""

    def __init__(self, d: int) -> None:
        generators = list(2 * np.eye(2 * d * d))
        for top in range(-1, d):
            for left in range(top % 2, d - 1, 2):
                face = np.zeros((d, d))
                face[max(top, 0) : top + 2, left : left + 2] = 1
                generators += [np.append(face, 0 * face), np.append(0 * face, np.rot90(face))]
        self.stabilizers = thetasum.Lattice.from_basis(np.sqrt(np.pi) * np.array(generators))
        column = np.zeros((d, d))
        column[:, 0] = np.sqrt(np.pi)
        x, z = np.append(column, 0 * column), np.append(0 * column, column.T)
        self.logicals = np.array([0 * x, x, x + z, z])

    def chances(self, shifts: Array, sigma: float) -> Array:
        """For each shift, the chances that the error differs from it by the logical I, X, Y and Z."""
        logs = self.stabilizers.theta(shifts[..., None, :] + self.logicals, sigma=sigma).log_value
        return np.asarray(np.exp(logs - np.logaddexp.reduce(logs, axis=-1, keepdims=True)))


rng = np.random.default_rng(1)
print(
    "One shot at σ = 0.6:",
    dict(zip("IXYZ", SurfaceGkp(5).chances(rng.normal(0, 0.6, 50), 0.6).round(3).tolist(), strict=True)),
)

curves = {}
for d in DISTANCES:
    code, noise = SurfaceGkp(d), rng.standard_normal((SHOTS, 2 * d * d))
    # The decoder takes the likeliest coset, and fails with the chance that is left.
    curves[d] = np.array([1 - code.chances(sigma * noise, sigma).max(axis=1).mean() for sigma in SIGMAS])
for small, large in zip(DISTANCES, DISTANCES[1:], strict=False):
    slope, offset = np.polyfit(SIGMAS, curves[large] - curves[small], 1)
    print(f"Distances {small} and {large} cross near σ = {-offset / slope:.4f}.")

for d, rates in curves.items():
    plt.plot(SIGMAS, rates, marker="o", label=f"distance {d}")
plt.axvline(np.exp(-0.5), color="black", linestyle="--", label="1/√e = 0.6065")
plt.xlabel("σ of the shift in each quadrature")
plt.ylabel("logical error rate")
plt.legend()
plt.savefig("surface_gkp.png")
