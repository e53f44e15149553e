"""The problems that users bring every day: satellite positioning and the surface code."""

import numpy as np
from families import Floats, Rng
from numpy.typing import NDArray

#: The wavelengths of the L1, L2 and L5 carriers, in metres.
WAVELENGTHS = np.array([0.1903, 0.2442, 0.2548])
#: For each number of ambiguities: the number of systems, of satellites in each, and of carriers.
SKIES = {12: (1, 7, 2), 30: (2, 6, 3), 60: (4, 6, 3), 120: (5, 9, 3)}
PHASE_NOISE = 0.003


def ambiguities(n: int, code_noise: float, ionosphere: float, rng: Rng) -> tuple[Floats, Floats]:
    """One epoch's float solution and its covariance, in cycles. The noises are in metres.

    The unknowns are the baseline, a delay for each pair of satellites, and the ambiguities.
    """
    systems, satellites, carriers = SKIES[n]
    pairs = n // carriers
    sines = np.sort(rng.uniform(0.2, 0.98, (systems, satellites)))[:, ::-1].ravel()
    azimuths = np.exp(2j * np.pi * rng.random(sines.size)) * np.sqrt(1 - sines**2)
    against_highest = np.kron(np.eye(systems), np.eye(satellites)[1:] - np.eye(satellites)[0])
    directions = against_highest @ np.column_stack([azimuths.real, azimuths.imag, sines])
    # Low satellites are noisier.
    noises = against_highest * (1 + 10 * np.exp(-np.degrees(np.arcsin(sines)) / 10))
    whiten = np.linalg.inv(np.linalg.cholesky(2 * noises @ noises.T))
    rows = [whiten * np.sqrt(2) / ionosphere @ np.eye(pairs, 3 + pairs + n, 3)]
    for carrier, wavelength in enumerate(WAVELENGTHS[:carriers]):
        delay = (wavelength / WAVELENGTHS[0]) ** 2 * np.eye(pairs)
        cycles = wavelength * np.eye(pairs, n, carrier * pairs)
        rows.append(whiten / code_noise @ np.hstack([directions, delay, 0 * cycles]))
        rows.append(whiten / PHASE_NOISE @ np.hstack([directions, -delay, cycles]))
    root = np.linalg.inv(np.linalg.qr(np.vstack(rows))[1][-n:, -n:])
    return rng.integers(-1000, 1000, n) + root @ rng.normal(size=n), root @ root.T


def surface_code(distance: int) -> NDArray[np.int64]:
    """Generators of one quadrature of the surface-GKP lattice: the X checks, and twice each unit vector."""
    generators = list(2 * np.eye(distance**2, dtype=np.int64))
    for top in range(-1, distance):
        for left in range(top % 2, distance - 1, 2):
            check = np.zeros((distance, distance), np.int64)
            check[max(top, 0) : top + 2, left : left + 2] = 1
            generators.append(check.ravel())
    return np.array(generators)
