"""Maximum likelihood for the discrete Gaussian on Z^n.

The law is an exponential family, so the likelihood is concave in its natural parameters, and largest where
the law has the mean and the covariance of the data. In coordinates w in which the data have mean 0 and
covariance I, the weights are ``exp(-w @ A @ w + h @ w)``.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._answers import Floats
from ._lattice import Lattice
from ._options import Options, Tolerance

#: The moments are matched to this, in standard deviations, unless their own error is larger.
TOLERANCE = 1e-9
MOST_STEPS = 500
#: The steps that the estimate of the curvature remembers.
MEMORY = 20
#: Past this condition number of their correlations, points are first taken to a reduced basis. Up to it,
#: doubles hold the form to about the tolerance.
MOST_CONDITION = 1e6

#: The gradient of the negative log likelihood and its error, or `None` where the form is not positive
#: definite.
Slope = Callable[[Floats], tuple[Floats, float] | None]


def _direction(gradient: Floats, history: list[tuple[Floats, Floats]]) -> Floats:
    """The two loops of L-BFGS (Nocedal, 1980)."""
    direction, weights = -gradient, []
    for step, change in reversed(history):
        weights.append(step @ direction / (step @ change))
        direction = direction - weights[-1] * change
    for step, change in history[-1:]:
        direction = direction * (step @ change) / (change @ change)
    for (step, change), weight in zip(history, reversed(weights), strict=True):
        direction = direction + (weight - change @ direction / (step @ change)) * step
    return direction


def _minimize(slope: Slope, point: Floats) -> Floats:
    """A step is taken unless the slope along it has turned far, so no values are needed."""
    history: list[tuple[Floats, Floats]] = []
    found = slope(point)
    for _ in range(MOST_STEPS):
        if found is None:
            break
        gradient, error = found
        if np.abs(gradient).max() <= max(TOLERANCE, 2 * error):
            return point
        step = _direction(gradient, history)
        for _ in range(60):
            found = slope(point + step)
            if found is not None and found[0] @ step <= -0.5 * gradient @ step:
                break
            step = step / 2
        if found is not None and (change := found[0] - gradient) @ step > 0:
            history = [*history[1 - MEMORY :], (step, change)]
        point = point + step
    raise ValueError("the fit did not converge; the points may be too few to determine a law")


def _inverse(matrix: NDArray[Any]) -> NDArray[Any]:
    """Exactly, by Gauss and Jordan's elimination."""
    n = len(matrix)
    work = np.hstack([matrix, np.eye(n, dtype=int).astype(object)]) * Fraction(1)
    for k in range(n):
        pivot = k + np.flatnonzero(work[k:, k])[0]
        work[[k, pivot]] = work[[pivot, k]]
        row = work[k] / work[k, k]
        work = work - np.outer(work[:, k], row)
        work[k] = row
    return np.asarray(work[:, n:])


def _is_skewed(points: Floats) -> bool:
    if len(points) <= points.shape[1] or (points == points[0]).all(axis=0).any():
        return True
    eigenvalues = np.linalg.eigvalsh(np.atleast_2d(np.corrcoef((points - points[0]).T)))
    return not eigenvalues[0] * MOST_CONDITION > eigenvalues[-1]


def fit(points: Floats, tol: Tolerance, options: Options) -> tuple[Lattice, NDArray[Any]]:
    """The form and the center, for integer points in rows. They are fractions if doubles would not do."""
    if not _is_skewed(points):
        form, center = _fit_plainly(points - points[0], tol, options)
        return Lattice.from_gram(form), center + points[0]
    whole, exact = np.frompyfunc(int, 1, 1), np.frompyfunc(Fraction, 1, 1)
    origin = whole(points[0])
    offsets = whole(points) - origin
    total = offsets.sum(axis=0)
    try:
        scatter = Lattice.from_gram(len(points) * (offsets.T @ offsets) - np.outer(total, total))
    except ValueError:
        raise ValueError("the points lie in a hyperplane, so no discrete Gaussian fits them best") from None
    combinations = whole(scatter.reduced_basis())
    form, center = _fit_plainly((offsets @ combinations.T).astype(float), tol, options)
    lattice = Lattice.from_gram(combinations.T @ exact(form) @ combinations)
    return lattice, origin + _inverse(combinations) @ exact(center)


def _fit_plainly(points: Floats, tol: Tolerance, options: Options) -> tuple[Floats, Floats]:
    n = points.shape[1]
    mean = points.mean(axis=0)
    covariance = np.atleast_2d(np.cov(points.T, bias=True))
    root = np.linalg.cholesky(covariance)
    whiten = np.linalg.inv(root)

    def law(parameters: Floats) -> tuple[Floats, Floats]:
        own = parameters[n:].reshape(n, n)
        form = whiten.T @ own @ whiten
        return (form + form.T) / 2, mean + root @ np.linalg.solve(2 * own, parameters[:n])

    def slope(parameters: Floats) -> tuple[Floats, float] | None:
        if np.linalg.eigvalsh(parameters[n:].reshape(n, n))[0] <= 1e-9:
            return None
        form, center = law(parameters)
        moments = Lattice.from_gram(form).moments(center, tol=tol, **options)
        first = whiten @ (moments.mean - mean)
        second = whiten @ moments.covariance @ whiten.T + np.outer(first, first)
        return np.r_[first, (np.eye(n) - (second + second.T) / 2).ravel()], moments.covariance_error

    # A continuous Gaussian is a good start, unless it is so narrow that a single point would have all the
    # weight.
    start = root.T @ np.linalg.inv(covariance + np.eye(n) / 12) @ root / 2
    return law(_minimize(slope, np.r_[np.zeros(n), ((start + start.T) / 2).ravel()]))
