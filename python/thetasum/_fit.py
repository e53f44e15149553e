"""Maximum likelihood for the discrete Gaussian on Z^n.

The law is an exponential family, so the likelihood is concave in its natural parameters, and largest where
the law has the mean and the covariance of the data. In coordinates w in which the data have mean 0 and
covariance I, the weights are ``exp(-w @ A @ w + h @ w)``.
"""

from collections.abc import Callable

import numpy as np

from ._answers import Floats
from ._lattice import Lattice
from ._options import Options

#: The moments are matched to this, in standard deviations, unless their own error is larger.
TOLERANCE = 1e-9
MOST_STEPS = 500
#: The steps that the estimate of the curvature remembers.
MEMORY = 20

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


def fit(points: Floats, tol: float | None, options: Options) -> tuple[Lattice, Floats]:
    """The form and the center, for integer points in rows."""
    n = points.shape[1]
    origin = points[0]
    mean = (points - origin).mean(axis=0)
    covariance = np.atleast_2d(np.cov((points - origin).T, bias=True))
    if len(points) <= n or np.linalg.matrix_rank(covariance, hermitian=True) < n:
        raise ValueError("the points lie in a hyperplane, so no discrete Gaussian fits them best")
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
    form, center = law(_minimize(slope, np.r_[np.zeros(n), ((start + start.T) / 2).ravel()]))
    return Lattice.from_gram(form), center + origin
