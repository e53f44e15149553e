"""Validated fixes beside the ratio test: how much each fixes, and how often that is wrong."""

import matplotlib.pyplot as plt
import numpy as np
import thetasum

EPOCHS, AMBIGUITIES = 10_000, 8
#: The largest share of all epochs that may be fixed wrongly.
FAILURE_RATES = [3e-4, 1e-3, 3e-3, 1e-2, 3e-2]
THRESHOLDS = [1.5, 2, 3, 4]

rng = np.random.default_rng(1)
# Three directions are poorly known, as the receiver's position makes them, and the others well.
geometry = rng.normal(size=(AMBIGUITIES, 3))
covariance = 4 * geometry @ geometry.T + 0.004 * (np.eye(AMBIGUITIES) + 1)

rate = thetasum.Lattice.from_covariance(covariance).success_rate(seed=1)
print(f"The closest integer vector is the wrong one in {rate.failure_rate:.1%} of the epochs.")

# The truth is 0 in this simulation, so any other integer is a failure.
floats = rng.multivariate_normal(np.zeros(AMBIGUITIES), covariance, EPOCHS)
results: dict[str, list[tuple[float, float]]] = {"fix": [], "ratio test": []}


def record(rule: str, setting: str, wrong: float, fixed: float) -> None:
    print(f"{rule} {setting}: {fixed:.2f} of {AMBIGUITIES} fixed on average, {wrong:.2%} of epochs wrong")
    results[rule].append((wrong, fixed))


for failure_rate in FAILURE_RATES:
    fixes = thetasum.fix(floats, covariance, failure_rate=failure_rate)
    record("fix", f"at {failure_rate:.2%}", sum(map(np.any, fixes.integers)) / EPOCHS, fixes.fixed.mean())
found = thetasum.integer_least_squares(floats, covariance)
for threshold in THRESHOLDS:
    passes = found.ratio > threshold
    wrong = np.mean(passes & found.candidates[:, 0].any(axis=1))
    record("ratio test", f"at {threshold}", wrong, AMBIGUITIES * passes.mean())

for rule, points in results.items():
    plt.plot(*np.transpose(points), "o-", label=rule)
plt.xlabel("share of the epochs that are fixed wrongly")
plt.ylabel("combinations fixed, on average")
plt.legend()
plt.savefig("validated_fix.png")
