"""Integer least squares, with a new covariance at each epoch."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from . import _native
from ._answers import Answers, Distance
from ._arrays import MatrixLike, broadcast, to_matrix, to_vectors
from ._batches import stacked_distances, stacked_moments, stacked_statuses
from ._lattice import checked_count
from ._native import Shape
from ._options import Options, Tolerance, calling

if TYPE_CHECKING:
    from typing_extensions import Unpack


def integer_least_squares(
    centers: MatrixLike,
    covariances: MatrixLike,
    count: int = 2,
    *,
    mean: bool = False,
    tol: Tolerance = None,
    **options: Unpack[Options],
) -> Distance:
    """The `count` integer vectors that are closest to each center, in the metric of its covariance.

    The shapes are ``(..., n)`` and ``(..., n, n)``, and the leading axes broadcast. The answer has
    `candidates`, their squared Mahalanobis norms `mahalanobis2`, and the `ratio` of the second to the first,
    as in LAMBDA. With ``mean=True`` it also has `mean`, the best integer equivariant estimate, to within
    `tol` standard deviations.

    >>> found = integer_least_squares([4.4, -1.7], [[0.09, 0.05], [0.05, 0.06]])
    >>> found.candidates.tolist(), round(found.ratio, 2)
    ([[4, -2], [5, -1]], 4.16)
    """
    count = checked_count(count, "count")
    stack, axes = to_matrix(covariances, "the covariances", Shape.SQUARE)
    n = stack.shape()[1]
    if axes[-2:] != (n, n) and stack.shape() != (1, 1):
        raise ValueError(f"the covariances must be square in their last two axes, but their shape is {axes}")
    vectors, own = to_vectors(centers, "the centers", n)
    if vectors.shape()[1] != n:
        raise ValueError(f"each center has length {vectors.shape()[1]}, but it must have length {n}")
    if not (own or axes[:-2] or mean):
        with calling(options, tol=tol) as call:
            epoch = _native.closest_at_epoch(vectors, stack, count, call)
        if epoch:
            return Distance._of_epoch(*epoch)._checked(options)
    shape = own if own == axes[:-2] else np.broadcast_shapes(own, axes[:-2])
    vectors = broadcast(vectors, own, shape, (n,))
    # One covariance for many centers is reduced once.
    shared = _native.Lattice.covariance(stack).gaussian() if shape and not axes[:-2] else None
    stack = stack if shared else broadcast(stack, axes[:-2], shape, (n, n))
    with calling(options, tol=tol) as call:
        found = (
            shared.closest_each(vectors, count, call)
            if shared
            else _native.closest_at_epochs(vectors, stack, count, call)
        )
        fields = stacked_distances(found, shape, count, True, True)
        fields["coefficients"] = fields["closest"]
        summary = found[2]
        if mean:
            means = (
                shared.moments_each(vectors, call)
                if shared
                else _native.moments_at_epochs(vectors, stack, call)
            )
            moments = stacked_moments(means, shape, True)
            seconds = Answers._of(summary).seconds + Answers._of(means[2]).seconds
            fields |= {
                "mean": moments["mean"],
                "mean_error": moments["mean_error"],
                "seconds": lambda: seconds,
            }
            if shape:
                fields["statuses"] = lambda: stacked_statuses(shape, found, means)
            summary = max(summary, means[2], key=_native.Found.status)
    return Distance._of(summary, fields)._checked(options)
