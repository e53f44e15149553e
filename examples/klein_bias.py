"""Below the smoothing parameter Klein's sampler is biased, silently. Writes klein_bias.png."""

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray
from thetasum import DiscreteGaussian, Lattice

BASIS, CENTER, COUNT = np.array([[7, 5], [12, 5]]), np.array([2.5, 2.5]), 100_000


def klein(basis: NDArray[np.int64], sigma: float, rng: np.random.Generator) -> NDArray[np.int64]:
    """Each coefficient in turn from a one-dimensional discrete Gaussian, with no correction."""
    axes, triangle = np.linalg.qr(basis.T)
    points = np.zeros((COUNT, len(basis)), dtype=np.int64)
    for j in reversed(range(len(basis))):
        middles = (CENTER - points) @ axes[:, j] / triangle[j, j]
        choices = np.round(middles).astype(int)[:, None] + np.arange(-15, 16)
        scores = (
            rng.gumbel(size=choices.shape) - (triangle[j, j] * (choices - middles[:, None]) / sigma) ** 2 / 2
        )
        points += np.outer(choices[np.arange(COUNT), scores.argmax(axis=1)], basis[j])
    return points


def distance(points: NDArray[np.int64], law: DiscreteGaussian) -> float:
    """The total variation distance between the points' frequencies and the law."""
    values, counts = np.unique(points, axis=0, return_counts=True)
    return float(np.maximum(counts / COUNT - law.pmf(values), 0).sum())


lattice, rng, sigmas = Lattice.from_basis(BASIS), np.random.default_rng(1), np.linspace(0.6, 6, 14)
laws = [DiscreteGaussian(lattice, CENTER, sigma=sigma) for sigma in sigmas]
for label, basis in (
    ("Klein, on the basis as given", BASIS),
    ("Klein, on a reduced basis", lattice.reduced_basis()),
):
    plt.plot(
        sigmas,
        [distance(klein(basis, s, rng), law) for s, law in zip(sigmas, laws, strict=True)],
        "o-",
        label=label,
    )
plt.plot(
    sigmas, [distance(law.rvs(COUNT, rng), law) for law in laws], "o-", label="thetasum (sampling noise only)"
)
plt.axvline(lattice.smoothing(0.01).sigma, color="gray", linestyle=":", label="smoothing parameter, ε = 0.01")
plt.xlabel("σ")
plt.ylabel(f"total variation distance of {COUNT:,} draws")
plt.legend()
plt.savefig("klein_bias.png", dpi=120)
plt.close()
