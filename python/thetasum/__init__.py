"""Gaussian sums over lattices, each with an interval and a status.

A lattice, a width and a center give each lattice point u the weight ``exp(-scale * |u - center|**2)``.

>>> import thetasum
>>> lattice = thetasum.Lattice.from_gram([[2, 1], [1, 2]])
>>> round(lattice.theta(center=[0.5, 0.0], sigma=0.4).log_value, 9)
-0.826187674
"""

from ._answers import (
    Answer,
    Answers,
    Curve,
    Distance,
    Divergence,
    Gradient,
    Inspection,
    Moments,
    Points,
    Samples,
    Series,
    ShortVectors,
    Siegel,
    Smoothing,
    SuccessRate,
    Tail,
    Theta,
    ThetaBounds,
    UnresolvedError,
    combine,
    from_json,
)
from ._arrays import load
from ._batches import RiemannValues, ThetaBatch
from ._dask import distribute
from ._distribution import DiscreteGaussian
from ._epochs import integer_least_squares
from ._family import RandomKernel
from ._fix import Fix, Fixes, fix
from ._lattice import Lattice
from ._native import VERSION as __version__
from ._options import Options
from ._precise import Precise
from ._riemann import RiemannTheta, riemann_theta

__all__ = [
    "Answer",
    "Answers",
    "Curve",
    "DiscreteGaussian",
    "Distance",
    "Divergence",
    "Fix",
    "Fixes",
    "Gradient",
    "Inspection",
    "Lattice",
    "Moments",
    "Options",
    "Points",
    "Precise",
    "RandomKernel",
    "RiemannTheta",
    "RiemannValues",
    "Samples",
    "Series",
    "ShortVectors",
    "Siegel",
    "Smoothing",
    "SuccessRate",
    "Tail",
    "Theta",
    "ThetaBatch",
    "ThetaBounds",
    "UnresolvedError",
    "__version__",
    "combine",
    "distribute",
    "fix",
    "from_json",
    "integer_least_squares",
    "load",
    "riemann_theta",
]

# Pickles name a class by its module, so that must be this one and not a private one that may move.
for _name in __all__:
    if _name != "__version__":
        globals()[_name].__module__ = __name__
