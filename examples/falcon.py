"""Falcon-512 on a toy secret key: η, signatures, and how often one is too long. Writes falcon.png."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray
from thetasum import Lattice

Array = NDArray[Any]
DEGREE, Q, SIGMA, BOUND = 512, 12289, 165.7366171829776, 34_034_726


def times(a: Array, b: Array) -> Any:
    """The product modulo xⁿ + 1, in Python's integers."""
    whole = np.append(np.convolve(a, b), 0)
    return whole[: len(a)] - whole[len(a) :]


def at_minus_x(a: Array) -> Any:
    return a * np.resize([1, -1], len(a)).astype(object)


def twist(n: int) -> Any:
    return np.exp(1j * np.pi * np.arange(n) / n)


def bits(pair: Array) -> int:
    return int(np.abs(pair).max()).bit_length()


def at_roots(pair: Array, shift: int = 0) -> Any:
    """The values at the roots of xⁿ + 1, over 2^shift."""
    return np.fft.fft((pair / 2**shift).astype(float) * twist(pair.shape[1]))


def complete(short: Array) -> Any:
    """(F, G) with f G - g F = q, through the subfields (Pornin and Prest, 2019), or ValueError."""
    f, g = short
    if len(f) == 1:
        inverse = pow(f[0], -1, g[0])
        return np.array([[Q * (f[0] * inverse - 1) // g[0]], [Q * inverse]], dtype=object)
    long = np.zeros_like(short)
    long[:, ::2] = complete(np.array([times(a, at_minus_x(a))[::2] for a in short]))
    long = np.array([times(long[0], at_minus_x(g)), times(long[1], at_minus_x(f))])
    values = at_roots(short, bits(short))
    for shift in [*range(bits(long) - bits(short), 0, -10), 0, 0]:
        ratio = (at_roots(long, bits(short) + shift) * values.conj()).sum(0) / (abs(values) ** 2).sum(0)
        multiple = np.array([round(x) for x in (np.fft.ifft(ratio) / twist(len(f))).real], dtype=object)
        long -= np.array([times(a, multiple) for a in short]) * 2**shift
    return long


def secret_basis(rng: np.random.Generator) -> Any:
    """An NTRU basis whose Gram-Schmidt vectors are no longer than 1.17 √q."""
    while True:
        short = rng.normal(0, 1.17 * np.sqrt(Q / 2 / DEGREE), (2, DEGREE)).round().astype(int).astype(object)
        power = (abs(at_roots(short)) ** 2).sum(0)
        if max(power.mean(), (Q**2 / power).mean()) > 1.17**2 * Q:
            continue
        try:
            pairs = np.array([short, complete(short)], dtype=int)
        except ValueError:
            continue
        rows, columns = np.indices((DEGREE, DEGREE))
        rotations = np.where(columns < rows, -1, 1) * pairs[..., (columns - rows) % DEGREE]
        return np.block([[g, -f] for f, g in rotations])


rng = np.random.default_rng(1)
lattice = Lattice.from_basis(secret_basis(rng))
eta = lattice.smoothing(2**-35.5, rel_tol=0.3)
print(f"η as a sigma is between {eta.sigma_lower:.1f} and {eta.sigma_upper:.1f}; Falcon takes {SIGMA:.1f}")

# A signature of the hash c is (c, 0) less a lattice point that is drawn about (c, 0).
hashes = np.pad(rng.integers(0, Q, (500, DEGREE)), ((0, 0), (0, DEGREE)))
draws = lattice.sample(center=hashes, sigma=SIGMA, tv=2.0**-128, seed=1)
norms2 = ((hashes - draws.points[:, 0]) ** 2).sum(1)
print(f"each signature is within {draws.tv_bound:.0e} of its law")

too_long = lattice.tail(BOUND, hashes[0], sigma=SIGMA, seed=1)
print(f"the chance that one is too long is {too_long.value:.1e} ({too_long.status})")

plt.hist(norms2, bins=25)
plt.axvline(BOUND, color="C3", label=f"Falcon's bound, passed with the chance {too_long.value:.1e}")
plt.xlabel("squared norm of a signature")
plt.legend()
plt.savefig("falcon.png", dpi=120)
plt.close()
