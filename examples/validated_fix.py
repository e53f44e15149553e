"""From float solutions to validated integer ambiguities: the success rate, the search and the ratio test."""

import matplotlib.pyplot as plt
import numpy as np
import thetasum

EPOCHS = 20_000
#: The largest share of all epochs that may be fixed wrongly.
FAILURE_RATE = 1e-3

rng = np.random.default_rng(1)
# Three directions are poorly known, as the receiver's position makes them, and the others well.
geometry = rng.normal(size=(8, 3))
covariance = 4 * geometry @ geometry.T + 0.004 * (np.eye(8) + 1)

rate = thetasum.Lattice.from_covariance(covariance).success_rate(seed=1)
print(f"The closest integer vector is the right one in {rate.probability:.1%} of the epochs.")

# The truth is 0 in this simulation, so it shows which threshold keeps to the failure rate.
floats = rng.multivariate_normal(np.zeros(8), covariance, EPOCHS)
found = thetasum.integer_least_squares(floats, covariance)
is_wrong = found.candidates[:, 0].any(axis=1)
threshold = np.quantile(np.where(is_wrong, found.ratio, 1), 1 - FAILURE_RATE)
print(f"A ratio above {threshold:.2f} fixes {np.mean(found.ratio > threshold):.1%} of the epochs.")

bins = np.geomspace(1, 30, 60).tolist()
plt.hist(
    [found.ratio[~is_wrong], found.ratio[is_wrong]], bins, label=["right", "wrong"], histtype="step", log=True
)
plt.axvline(threshold, color="black", linestyle="--", label=f"threshold for {FAILURE_RATE:.1%} wrong fixes")
plt.xscale("log")
plt.xlabel("ratio of the second squared norm to the first")
plt.ylabel("epochs")
plt.legend()
plt.savefig("validated_fix.png")
