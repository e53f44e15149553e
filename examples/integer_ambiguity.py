"""Estimates of integer ambiguities in satellite positioning. Writes integer_ambiguity.png.

The float solution is the true integer vector plus normal noise. The mode of the discrete Gaussian about
it is the integer least squares fix, and its mean is the best integer equivariant (BIE) estimate.
"""

import matplotlib.pyplot as plt
import numpy as np
from thetasum import Lattice

rng = np.random.default_rng(1)
# Six ambiguities: a poorly known position of three coordinates, and precise carrier phases.
geometry, truth = rng.normal(size=(6, 3)), np.array([1_585_184, -6_716_599, 12, -7, 3, 40])
covariance = geometry @ geometry.T + 0.001 * (np.eye(6) + 1)
noises, errors = np.geomspace(0.4, 4, 10), []
for noise in noises:
    lattice = Lattice.from_covariance(noise**2 * covariance)
    floats = rng.multivariate_normal(truth, noise**2 * covariance, 300)
    answers = [lattice.moments(center) for center in floats]
    estimates = np.array([floats, [answer.mode for answer in answers], [answer.mean for answer in answers]])
    errors.append(((estimates - truth) ** 2).mean(axis=(1, 2)))
print(Lattice.from_covariance(covariance).moments(rng.multivariate_normal(truth, covariance)))

ratios = np.array(errors) / np.array(errors)[:, :1]
for ratio, label in zip(
    ratios.T, ["float solution", "integer least squares (mode)", "BIE (mean)"], strict=True
):
    plt.semilogx(noises, ratio, "o-", label=label)
plt.xlabel("noise level")
plt.ylabel("mean squared error, over that of the float solution")
plt.legend()
plt.savefig("integer_ambiguity.png", dpi=120)
plt.close()
