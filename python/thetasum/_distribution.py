"""The discrete Gaussian as a frozen distribution in the manner of `scipy.stats`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._answers import Floats, Moments, Theta
from ._arrays import (
    MatrixLike,
    NumberLike,
    as_typed,
    check_version,
    from_parts,
    to_matrix,
    to_number,
    to_plane,
    to_vectors,
)
from ._fit import fit
from ._lattice import Lattice, checked_count, draw, needs_exact_input
from ._native import Shape
from ._options import Options, Tolerance, calling
from ._seeds import RandomState, Source, next_seed, source

if TYPE_CHECKING:
    from typing_extensions import Unpack


def _plain_number(number: float | _native.Matrix) -> Any:
    return number if isinstance(number, float) else from_parts(number.parts()).item()


def _entries(value: MatrixLike, name: str) -> tuple[_native.Matrix, tuple[int, ...]]:
    """Numbers with their shape. One number in text has no axes."""
    matrix, shape = to_matrix(value, name)
    return matrix, () if isinstance(value, str) and shape == (1,) else shape


class DiscreteGaussian:
    """The law on a lattice with probabilities proportional to ``exp(-scale * |u - center|**2)``.

    The width is given as for `Lattice`. `tv` is the total variation distance to reach in a draw, and `tol`
    the error of the mean in standard deviations. `method` applies to `rvs`, and `rel_tol` to `pmf`.
    With ``secure=True``, `rvs` uses ChaCha20 with a key from the system, and takes no `random_state`.
    Set-up is done once, when it is first needed. Sampling is not constant-time, and not for secret keys.

    >>> law = DiscreteGaussian(Lattice.from_basis([[7, 5], [12, 5]]), center=[2.5, 2.5], sigma=1)
    >>> law.rvs(3, random_state=1).shape
    (3, 2)
    >>> round(float(law.pmf([2, 5])), 4), float(law.pmf([2, 4]))
    (0.9094, 0.0)
    """

    def __init__(
        self,
        lattice: Lattice,
        center: MatrixLike = None,
        *,
        scale: NumberLike = None,
        sigma: NumberLike = None,
        width: NumberLike = None,
        ellipsoid: MatrixLike = None,
        syndrome: MatrixLike = None,
        tv: Tolerance = None,
        tol: Tolerance = None,
        random_state: RandomState = None,
        **options: Unpack[Options],
    ) -> None:
        if not isinstance(lattice, Lattice):
            raise TypeError(f"the lattice must be a thetasum.Lattice, not {type(lattice).__name__}")
        if needs_exact_input(tv):
            lattice, center, ellipsoid = lattice._as_typed(), as_typed(center), as_typed(ellipsoid)
        self._lattice, self._tv, self._tol, self._options = lattice, tv, tol, options
        self._center = (
            None
            if center is None
            else from_parts(to_plane(center, "the center", Shape.VECTOR).with_exact_decimals().parts())
        )
        self._widths = [
            None if x is None else _plain_number(to_number(x, "the width")) for x in (scale, sigma, width)
        ]
        self._weighting = [
            None if x is None else from_parts(to_plane(x, name).with_exact_decimals().parts())
            for x, name in ((syndrome, "the syndrome"), (ellipsoid, "the ellipsoid"))
        ]
        self.random_state = options.get("seed") if random_state is None else random_state
        self._set_up()
        # The weight of no points costs nothing, and checks the width and the options now.
        with calling(options, tv=tv, tol=tol) as call:
            self._gaussian.log_weights(to_plane(np.zeros((0, lattice.ambient_dimension)), "points"), call)

    @classmethod
    def fit(
        cls, points: MatrixLike, *, tol: Tolerance = None, **options: Unpack[Options]
    ) -> DiscreteGaussian:
        """The law on Z^n of maximum likelihood for integer points in rows. It has their mean and covariance.

        >>> law = DiscreteGaussian.fit([0, 1, 1, 2, 1, 0, 3])
        >>> law.mean().round(6), law.form.round(3), law.center.round(3)
        (array([1.142857]), array([[0.51]]), array([1.143]))
        """
        matrix, axes = to_matrix(points, "the points")
        array = from_parts(matrix.parts()).reshape(-1, axes[-1] if len(axes) > 1 else 1)
        if (
            array.size == 0
            or array.dtype != float
            or not np.all(np.isfinite(array) & (array == np.round(array)))
        ):
            raise ValueError("the points must be integers that floats can hold, with one point in each row")
        lattice, center = fit(array, tol, options)
        return cls(lattice, center, tol=tol, **options)

    @property
    def lattice(self) -> Lattice:
        """The lattice that carries the law."""
        return self._lattice

    @property
    def center(self) -> NDArray[Any]:
        """The center, which for a narrow law differs from the mean."""
        return np.zeros(self._lattice.ambient_dimension) if self._center is None else self._center.flatten()

    @property
    def form(self) -> NDArray[Any]:
        """The Gram matrix of a lattice that was given by one, such as that of `fit`."""
        kind, matrix, *_ = self._lattice._inner.arguments()
        if kind != "gram" or matrix is None:
            raise AttributeError("only a lattice that was given by its Gram matrix has a form")
        return from_parts(matrix.parts())

    def _set_up(self) -> None:
        scale, sigma, width = self._widths
        self._gaussian = self._lattice._weighted(*self._weighting)._gaussian(
            (scale, sigma, width), self._center
        )
        self._sampler: _native.Sampler | None = None
        self._univariate: _native.Univariate | None = None
        self._theta: Theta | None = None
        self._moments: Moments | None = None

    @property
    def random_state(self) -> Source:
        """The generator that `rvs` uses when it is given none: by default one on NumPy's global state."""
        return source(self._random_state)

    @random_state.setter
    def random_state(self, random_state: RandomState) -> None:
        self._random_state = None if random_state is None else source(random_state)

    def rvs(
        self, size: int | tuple[int, ...] | None = None, random_state: RandomState = None
    ) -> NDArray[Any]:
        """Independent draws, of shape ``size + (n,)``. Points of an integer lattice are exact integers."""
        shape = tuple(
            checked_count(length, "the size") for length in (() if size is None else np.atleast_1d(size))
        )
        own = self._random_state if random_state is None else source(random_state)
        seed = None if self._options.get("secure") and own is None else next_seed(own)
        with calling({**self._options, "seed": seed}, tv=self._tv) as call:
            sampler = self._sampler or self._gaussian.sampler(call)
            samples = draw(sampler, math.prod(shape), call)._checked(self._options)
        self._sampler = sampler if samples.count == math.prod(shape) else None
        return (
            samples.points.reshape(*shape, self._lattice.ambient_dimension)
            if self._sampler
            else samples.points
        )

    def logpmf(self, x: MatrixLike) -> Any:
        """The log probability of each point along the last axis; minus infinity off the lattice."""
        points, shape = to_vectors(x, "the points", self._lattice.ambient_dimension)
        with calling(self._options | {"method": None}) as call:
            if self._theta is None:
                self._theta = Theta._of_sum(self._gaussian.theta(call))._checked(self._options)
            return (self._gaussian.log_weights(points, call) - self._theta.log_value).reshape(shape)[()]

    def pmf(self, x: MatrixLike) -> Any:
        """The probability of each point along the last axis."""
        return np.exp(self.logpmf(x))

    def _on_the_line(self) -> _native.Univariate:
        if self._univariate is None:
            with calling(self._options | {"method": None}) as call:
                self._univariate = self._gaussian.univariate(call)
        return self._univariate

    def _chances(self, x: MatrixLike, function: str) -> Any:
        points, shape = _entries(x, "the points")
        return self._on_the_line().chances(points, function).reshape(shape)[()]

    def _quantiles(self, q: MatrixLike, is_upper: bool) -> Any:
        chances, shape = _entries(q, "the probabilities")
        return from_parts(self._on_the_line().quantiles(chances, is_upper)).reshape(shape)[()]

    def cdf(self, x: MatrixLike) -> Any:
        """The probability of at most each x, for a law of rank 1 on the line.

        This and its kin take constant time at any width, and keep their relative accuracy in the far tails.

        >>> law = DiscreteGaussian(Lattice.named("Z1"), sigma=3)
        >>> law.cdf([-1, 0]).round(4), float(law.isf("2^-128")), round(float(law.logsf(300)), 2)
        (array([0.4335, 0.5665]), 39.0, -5035.41)
        """
        return self._chances(x, "cdf")

    def logcdf(self, x: MatrixLike) -> Any:
        """The logarithm of `cdf`, which does not underflow."""
        return self._chances(x, "logcdf")

    def sf(self, x: MatrixLike) -> Any:
        """The probability of more than each x."""
        return self._chances(x, "sf")

    def logsf(self, x: MatrixLike) -> Any:
        """The logarithm of `sf`, which does not underflow."""
        return self._chances(x, "logsf")

    def ppf(self, q: MatrixLike) -> Any:
        """The least point whose `cdf` is at least each q. Integers past 2**53 are given as integers."""
        return self._quantiles(q, False)

    def isf(self, q: MatrixLike) -> Any:
        """The least point whose `sf` is at most each q."""
        return self._quantiles(q, True)

    def interval(self, confidence: MatrixLike) -> tuple[Any, Any]:
        """Two points between which, ends included, a draw falls with at least this probability."""
        matrix, shape = _entries(confidence, "the confidence")
        inside = matrix.parts()[2].reshape(shape)
        if np.any((inside < 0) | (inside > 1)):
            raise ValueError("the confidence must be from 0 to 1")
        return self.ppf((1 - inside) / 2), self.isf((1 - inside) / 2)

    def moments(self) -> Moments:
        """The mean, covariance, entropy and mode, with their errors."""
        if self._moments is None:
            with calling(self._options | {"method": None, "rel_tol": None}, tol=self._tol) as call:
                self._moments = Moments._of(self._gaussian.moments(call))._checked(self._options)
        return self._moments

    def mean(self) -> Floats:
        """The mean."""
        return self.moments().mean.copy()

    def cov(self) -> Floats:
        """The covariance matrix."""
        if self.moments().covariance.size < self.moments().variances.size:
            raise ValueError("this sparse form is too large for a covariance matrix; var() has its diagonal")
        return self.moments().covariance.copy()

    def var(self) -> Floats:
        """The variance of each coordinate."""
        return self.moments().variances.copy()

    def std(self) -> Floats:
        """The standard deviation of each coordinate."""
        return np.sqrt(self.var())

    def entropy(self) -> float:
        """The entropy in nats."""
        return self.moments().entropy

    def __repr__(self) -> str:
        widths = [
            f", {name}={x}"
            for name, x in zip(("scale", "sigma", "width"), self._widths, strict=True)
            if x is not None
        ]
        center = (
            ""
            if self._center is None
            else f", center={np.array2string(self._center.ravel(), separator=', ')}"
        )
        return f"DiscreteGaussian({self._lattice!r}{center}{''.join(widths)})"

    def __getstate__(self) -> dict[str, Any]:
        names = "lattice", "center", "widths", "weighting", "tv", "tol", "options", "random_state"
        return {"format_version": _native.FORMAT_VERSION} | {
            name: getattr(self, f"_{name}") for name in names
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_version(state["format_version"])
        self._weighting = [None, None]
        self.__dict__.update({f"_{name}": value for name, value in state.items()})
        self._set_up()
