"""The smoothing parameter of a q-ary lattice, beside the usual bound. Writes smoothing_parameter.png."""

import matplotlib.pyplot as plt
import numpy as np
from thetasum import Lattice

n, q = 24, 257
lattice = Lattice.kernel(np.random.default_rng(1).integers(0, q, (n // 2, n)), q)
bits = np.array([2, 4, 8, 16, 32, 64, 128, 256])
widths = [lattice.smoothing(f"2^-{k}", rel_tol=1e-3, seed=1).width for k in bits]
print(lattice.smoothing("2^-128"))

# Gentry, Peikert and Vaikuntanathan bound it by the longest Gram-Schmidt vector of any basis.
longest = np.abs(np.linalg.qr(lattice.reduced_basis().T)[1].diagonal()).max()
plt.plot(
    bits, longest * np.sqrt(np.log(2 * n * (1 + 2.0**bits)) / np.pi), "s--", label="bound from an LLL basis"
)
plt.plot(bits, widths, "o-", label="true value")
plt.xscale("log", base=2)
plt.xlabel("-log₂ ε")
plt.ylabel("η_ε, as the width s of exp(-π r² / s²)")
plt.title(f"A random q-ary lattice, n = {n}, q = {q}")
plt.legend()
plt.savefig("smoothing_parameter.png", dpi=120)
plt.close()
