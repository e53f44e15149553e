"""Lattices and the questions about them."""

from __future__ import annotations

import functools
import math
import operator
import os
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._answers import (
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
    Smoothing,
    SuccessRate,
    Tail,
    Theta,
)
from ._arrays import (
    MatrixLike,
    NumberLike,
    Parts,
    as_typed,
    basis_of,
    check_version,
    from_parts,
    gram_of,
    modulus_of,
    restore,
    store,
    to_array,
    to_number,
    to_plane,
    to_vectors,
)
from ._batches import ThetaBatch, stacked_distances, stacked_moments
from ._files import file_of
from ._native import Shape
from ._options import TIME_SPENT, Options, Tolerance, Weighting, calling, to_float
from ._sparse import sparse_lattice
from ._widths import is_given, with_width

if TYPE_CHECKING:
    from typing_extensions import Unpack


#: A larger matrix in text is not read a second time for `digits`.
MOST_TYPED = 200
#: Draws within less than this in total variation can tell a decimal from the double next to it.
LEAST_ROUNDED_TV = 1e-12
NO_WIDTH = (None, None, None)


def needs_exact_input(tv: Tolerance) -> bool:
    return tv is not None and to_float(tv, "tv") < LEAST_ROUNDED_TV


def checked_count(count: int, name: str) -> int:
    if operator.index(count) < 0:
        raise ValueError(f"{name} must not be negative, but it is {count}")
    return operator.index(count)


def _vector(value: MatrixLike, name: str) -> _native.Matrix:
    return value if isinstance(value, _native.Matrix) else to_plane(value, name, Shape.VECTOR)


def draw(sampler: _native.Sampler, count: int, call: _native.Call) -> Samples:
    points, found = sampler.draw(checked_count(count, "the number of points"), call)
    return Samples._of(found, points=from_parts(points, sampler.is_integer()))


Question = TypeVar("Question", bound=Callable[..., Any])


def weighted(question: Question) -> Question:
    """Lets a question take the keywords of `Weighting`."""

    @functools.wraps(question)
    def ask(self: Lattice, *arguments: Any, **keywords: Any) -> Any:
        if "syndrome" in keywords or "ellipsoid" in keywords:
            self = self._weighted(keywords.pop("syndrome", None), keywords.pop("ellipsoid", None))
        return question(self, *arguments, **keywords)

    return cast(Question, ask)


def _is_vector(value: MatrixLike) -> bool:
    if isinstance(value, str | os.PathLike):
        return _vector(value, "the diagonal").shape() != (1, 1) or file_of(value) is not None
    return to_array(value).ndim > 0


class Lattice:
    """A lattice, validated and reduced once and then reused. Make one with a class method.

    Questions take at most one width: `scale` for the weight ``exp(-scale r**2)`` (by default 1), `sigma`
    for ``exp(-r**2 / (2 sigma**2))``, or `width` for ``exp(-pi r**2 / width**2)``. They all take the
    keyword arguments of `Options`, and those about weights also `syndrome` and `ellipsoid`.
    Bad input raises `ValueError` or `TypeError`, and a question that is
    too hard raises `UnresolvedError`.
    """

    _inner: _native.Lattice
    #: For a small matrix that was given as text: the lattice with every decimal exact, for `digits`.
    _typed: _native.Lattice | None = None
    #: The syndrome and the ellipsoid of the question that is being asked.
    _weighting: tuple[MatrixLike, MatrixLike] = (None, None)

    def __init__(self, *_: Any) -> None:
        raise TypeError("use Lattice.from_gram, from_basis, from_covariance, from_factor, kernel or named")

    @classmethod
    def _make(cls, inner: _native.Lattice) -> Lattice:
        lattice = cls.__new__(cls)
        lattice._inner = inner
        return lattice

    @classmethod
    def _define(
        cls, make: Callable[[_native.Matrix], _native.Lattice], value: MatrixLike, name: str, shape: Shape
    ) -> Lattice:
        matrix = to_plane(value, name, shape)
        lattice = cls._make(make(matrix))
        if isinstance(value, str | os.PathLike) and max(matrix.shape()) <= MOST_TYPED:
            typed = as_typed(value, shape)
            lattice._typed = None if store(typed) == store(matrix.with_exact_decimals()) else make(typed)
        return lattice

    def _reduced(self, options: Options) -> Lattice:
        with calling(options) as call:
            self._inner.reduce(call)
        return self

    @classmethod
    def from_gram(cls, gram: MatrixLike, **options: Unpack[Options]) -> Lattice:
        """Z^n with a positive definite form. Centers and points are coefficients.

        It may be a `QuadraticForm` Q of Sage, for which squared norms are the values Q(x), or a lattice of
        Sage. A large matrix of scipy.sparse stays sparse. The options govern the reduction; past
        `time_limit` it raises `TimeoutError`.

        >>> Lattice.from_gram([[2, 1], [1, 2]])
        Lattice(2 x 2 Gram matrix)
        """
        gram = gram_of(gram)
        if (sparse := sparse_lattice(gram)) is not None:
            return cls._make(sparse)._reduced(options)
        return cls._define(_native.Lattice.gram, gram, "the Gram matrix", Shape.SQUARE)._reduced(options)

    @classmethod
    def from_covariance(cls, covariance: MatrixLike, **options: Unpack[Options]) -> Lattice:
        """Z^n with the form ``inv(covariance) / 2``. Centers and points are coefficients."""
        return cls._define(
            _native.Lattice.covariance, covariance, "the covariance matrix", Shape.SQUARE
        )._reduced(options)

    @classmethod
    def from_basis(cls, basis: MatrixLike, *, columns: bool = False, **options: Unpack[Options]) -> Lattice:
        """The integer combinations of the rows, or of the columns. Exact vectors may be dependent.

        >>> Lattice.from_basis([[2**100, 1], [2**100 + 1, 1], [3, 0]]).dimension
        2
        """
        basis = basis if modulus_of(basis) else basis_of(basis)
        if (modulus := modulus_of(basis)) is not None:
            raise ValueError(
                f"the basis has entries modulo {modulus}; lift it to the integers, and for a q-ary lattice "
                f"add the rows of {modulus} times the identity"
            )
        return cls._define(
            lambda matrix: _native.Lattice.basis(matrix.transposed() if columns else matrix),
            basis,
            "the basis",
            Shape.BASIS,
        )._reduced(options)

    @classmethod
    def from_factor(cls, factor: MatrixLike, diagonal: MatrixLike) -> Lattice:
        """Z^n with the form ``diagonal * I + factor.T @ factor / 2``, which is built only if it is needed.

        `diagonal` may also be a vector, with an entry for each coordinate.
        """
        if _is_vector(diagonal):
            vector = _vector(diagonal, "the diagonal")
            return cls._define(
                lambda matrix: _native.Lattice.diagonal_factor(matrix, vector),
                factor,
                "the factor",
                Shape.ANY,
            )
        number = to_number(diagonal, "the diagonal")
        return cls._define(
            lambda matrix: _native.Lattice.factor(matrix, number), factor, "the factor", Shape.ANY
        )

    @classmethod
    def kernel(cls, equations: MatrixLike, modulus: NumberLike | None = None) -> Lattice:
        """The integer x with ``equations @ x == 0``, modulo `modulus` if that is given.

        A matrix of Sage or FLINT with entries modulo q brings its own modulus.
        """
        own = modulus_of(equations)
        if own is not None and modulus is not None and modulus != own:
            raise ValueError(f"the equations have entries modulo {own}, but the modulus is {modulus}")
        modulus = own or modulus
        parameter = None if modulus is None else to_number(modulus, "the modulus")
        return cls._make(_native.Lattice.kernel(to_plane(equations, "the equations"), parameter))

    @classmethod
    def named(cls, name: str) -> Lattice:
        """Zn, An, Dn, E6, E7, E8, a dual such as A3*, BW16, BW32, BW64, BW128 or Leech, in any case."""
        return cls._make(_native.Lattice.named(name))

    @property
    def dimension(self) -> int:
        """The rank of the lattice."""
        with calling({}) as call:
            return self._inner.dimension(call)

    @property
    def ambient_dimension(self) -> int:
        """The length of centers, phases and points."""
        return self._inner.ambient_dimension()

    def reduced_basis(self, **options: Unpack[Options]) -> NDArray[Any]:
        """An LLL-reduced basis, with a vector in each row. For a form the vectors are coefficients."""
        with calling(options) as call:
            basis = from_parts(self._inner.reduced_basis(call))
        return (
            basis.astype(np.int64)
            if basis.dtype == float and np.all(basis % 1 == 0) and np.all(abs(basis) < 2**53)
            else basis
        )

    def _weighted(self, syndrome: MatrixLike, ellipsoid: MatrixLike) -> Lattice:
        """A copy whose weights lie on a coset, or are not round."""
        copy = self._make(self._inner)
        copy._typed, copy._weighting = self._typed, (syndrome, ellipsoid)
        return copy

    def _as_typed(self) -> Lattice:
        """A copy in which every decimal that was given as text is exact."""
        return self._make(self._typed or self._inner)._weighted(*map(as_typed, self._weighting))

    def _centers(self, center: MatrixLike) -> tuple[_native.Matrix | None, tuple[int, ...]]:
        """The centers in rows, and the leading axes of a batch."""
        return (
            (None, ())
            if center is None
            else to_vectors(center, "the center", self._inner.ambient_dimension())
        )

    def _has_integers(self, points: Parts, call: _native.Call) -> bool:
        """Asked only if some point was found, since the lattice is then reduced."""
        return not np.isnan(points[2]).all() and self._inner.is_integer(call)

    def _gaussian(
        self,
        widths: tuple[NumberLike, NumberLike, NumberLike],
        center: MatrixLike = None,
        phase: MatrixLike = None,
        nonzero: bool = False,
    ) -> _native.Gaussian:
        gaussian = with_width(self._inner.gaussian(), widths)
        syndrome, ellipsoid = self._weighting
        if syndrome is not None:
            gaussian = gaussian.syndrome(_vector(syndrome, "the syndrome"))
        if ellipsoid is not None:
            if is_given(widths):
                raise ValueError("give an ellipsoid or a width, but not both")
            gaussian = gaussian.ellipsoid(to_plane(ellipsoid, "the ellipsoid", Shape.SQUARE))
        if center is not None:
            gaussian = gaussian.center(_vector(center, "the center"))
        if phase is not None:
            gaussian = gaussian.phase(_vector(phase, "the phase"))
        return gaussian.nonzero() if nonzero else gaussian

    @weighted
    def theta(
        self,
        center: MatrixLike = None,
        *,
        phase: MatrixLike = None,
        nonzero: bool = False,
        scale: NumberLike = None,
        sigma: NumberLike = None,
        width: NumberLike = None,
        digits: int | None = None,
        **options: Unpack[Weighting],
    ) -> Any:
        """The sum of the weights, as a `Theta`; for an array of centers or phases, a `ThetaBatch`.

        `phase` gives each term the factor ``exp(1j * phase @ u)``. `nonzero` leaves the origin out and
        keeps the relative accuracy. `digits` asks for that many significant ones, as a `Precise` value.

        >>> round(float(Lattice.named("E8").theta(width=1)), 12)
        1.455762892269
        >>> Lattice.named("Z2").theta(center=np.zeros((3, 4, 2))).log_value.shape
        (3, 4)
        """
        widths = scale, sigma, width
        if center is not None and phase is not None:
            raise ValueError("a sum has a center or a phase, but not both")
        lattice = self if digits is None else self._as_typed()
        name, given = ("the center", center) if phase is None else ("the phase", phase)
        vectors, shape = None, cast(tuple[int, ...], ())
        if given is not None:
            vectors, shape = to_vectors(
                given if digits is None else as_typed(given), name, self.ambient_dimension
            )
        with calling(options, digits) as call:
            if vectors is not None and shape:
                gaussian = lattice._gaussian(widths, nonzero=nonzero)
                return ThetaBatch._of_sums(gaussian, vectors, shape, phase is not None, call)._checked(
                    options
                )
            center, phase = (vectors, None) if phase is None else (None, vectors)
            found = lattice._gaussian(widths, center, phase, nonzero).theta(call)
        return (Theta._of_sum(found) if digits is None else Theta._of(found[0]))._checked(options)

    @weighted
    def gradient(
        self,
        center: MatrixLike = None,
        *,
        scale: NumberLike = None,
        sigma: NumberLike = None,
        width: NumberLike = None,
        tol: Tolerance = None,
        **options: Unpack[Weighting],
    ) -> Gradient:
        """The gradient of the logarithm of `theta`, in the center and in the form. `tol` is as for `moments`.

        >>> Lattice.from_gram([[1]]).gradient([0.1]).form.round(6)
        array([[-0.499174]])
        """
        with calling(options, tol=tol) as call:
            return Gradient._of(self._gaussian((scale, sigma, width), center).gradient(call))._checked(
                options
            )

    @weighted
    def inspect(
        self,
        center: MatrixLike = None,
        *,
        phase: MatrixLike = None,
        nonzero: bool = False,
        scale: NumberLike = None,
        sigma: NumberLike = None,
        width: NumberLike = None,
        **options: Unpack[Weighting],
    ) -> Inspection:
        """The eigenvalues, the paper's guarantees, and the method and cost that `theta` would have.

        >>> Lattice.from_gram([[4, 1], [1, 5]]).inspect().window
        'primal'
        """
        with calling(options) as call:
            return Inspection._of(
                self._gaussian((scale, sigma, width), center, phase, nonzero).inspect(call)
            )._checked(options)

    @weighted
    def curve(
        self,
        start: NumberLike,
        stop: NumberLike,
        points: int = 25,
        *,
        center: MatrixLike = None,
        phase: MatrixLike = None,
        nonzero: bool = False,
        **options: Unpack[Weighting],
    ) -> Curve:
        """The logarithm of the sum at scales from `start` to `stop`, evenly spaced in the logarithm.

        >>> Lattice.named("A2").curve(1, 4, 3).scales
        array([1., 2., 4.])
        """
        gaussian, ends = (
            self._gaussian(NO_WIDTH, center, phase, nonzero),
            (to_number(start, "start"), to_number(stop, "stop")),
        )
        with calling(options) as call:
            found, svg = gaussian.curve(*ends, checked_count(points, "points"), call)
        return Curve._of(found, svg=svg)._checked(options)

    @weighted
    def sample(
        self,
        count: int = 1,
        *,
        center: MatrixLike = None,
        scale: NumberLike = None,
        sigma: NumberLike = None,
        width: NumberLike = None,
        tv: Tolerance = None,
        **options: Unpack[Weighting],
    ) -> Samples:
        """Independent draws from the discrete Gaussian, each within `tv` (1e-6) in total variation.

        Leading axes of `center` are a batch, and the points then have the shape ``(*batch, count, n)``.
        The methods are "enumerate", "rejection", "gibbs", "conditional", "trellis", "transfer" and "walk".
        `DiscreteGaussian` keeps its set-up between calls. Sampling is not constant-time, and not for secret
        keys.

        >>> Lattice.named("D4").sample(10, sigma=0.5, seed=1).points.shape
        (10, 4)
        """
        if needs_exact_input(tv):
            self, center = self._as_typed(), as_typed(center)
        centers, shape = self._centers(center)
        with calling(options, tv=tv) as call:
            if centers is None or not shape:
                return draw(
                    self._gaussian((scale, sigma, width), centers).sampler(call), count, call
                )._checked(options)
            parts, found = self._gaussian((scale, sigma, width)).sample_each(
                centers, checked_count(count, "the number of points"), call
            )
            points = from_parts(parts, self._has_integers(parts, call))
        if missing := math.prod(shape) * count - len(points):
            points = np.concatenate([points, np.full((missing, points.shape[1]), np.nan)])
        return Samples._of(found, points=points.reshape(*shape, count, points.shape[1]))._checked(options)

    @weighted
    def moments(
        self,
        center: MatrixLike = None,
        *,
        scale: NumberLike = None,
        sigma: NumberLike = None,
        width: NumberLike = None,
        tol: Tolerance = None,
        **options: Unpack[Weighting],
    ) -> Moments:
        """The mean, covariance, entropy and mode. `tol` is on the mean, in standard deviations.

        Leading axes of `center` are a batch.

        >>> Lattice.from_covariance([[0.09, 0.05], [0.05, 0.06]]).moments([4.4, -1.7]).mode
        array([ 4, -2])
        """
        centers, shape = self._centers(center)
        with calling(options, tol=tol) as call:
            if centers is None or not shape:
                return Moments._of(self._gaussian((scale, sigma, width), centers).moments(call))._checked(
                    options
                )
            stacked = self._gaussian((scale, sigma, width)).moments_each(centers, call)
            fields = stacked_moments(stacked, shape, self._has_integers(stacked[1], call))
        return Moments._of(stacked[2], fields)._checked(options)

    @weighted
    def distance(
        self, center: MatrixLike, *, count: int = 1, scale: NumberLike = None, **options: Unpack[Weighting]
    ) -> Distance:
        """The distance from `center` to the lattice, and the `count` closest points.

        Leading axes of `center` are a batch. `scale` is Theorem 6.1's tau.

        >>> Lattice.from_basis([[7, 5], [12, 5]]).distance([1, 4]).closest
        array([2, 5])
        >>> Lattice.named("D4").distance(np.full((7, 4), 0.1), count=3).candidates.shape
        (7, 3, 4)
        """
        centers, shape = self._centers(center)
        count = checked_count(count, "count")
        with calling(options) as call:
            if centers is None or not shape:
                return Distance._of(
                    self._gaussian((scale, None, None), centers).closest(count, call)
                )._checked(options)
            stacked = self._gaussian((scale, None, None)).closest_each(centers, count, call)
            fields = stacked_distances(
                stacked,
                shape,
                count,
                self._has_integers(stacked[1], call),
                self._inner.is_covariance() or self._weighting[1] is not None,
            )
        if self._inner.has_generators():
            closest = fields["closest"]
            fields["coefficients"] = lambda: self.coefficients(closest())
        return Distance._of(stacked[2], fields)._checked(options)

    def coefficients(self, points: MatrixLike, **options: Unpack[Options]) -> NDArray[Any]:
        """The integers that combine the given generators to each point along the last axis.

        For dependent generators it is one choice of many. What is no lattice point gives NaN.

        >>> Lattice.from_basis([[7, 5], [12, 5]]).coefficients([2, 5])
        array([ 2, -1])
        """
        rows, shape = to_vectors(points, "the points", self.ambient_dimension)
        with calling(options) as call:
            found = from_parts(self._inner.coefficients(rows, call), integers=True)
        return found.reshape(*shape, found.shape[1])

    @weighted
    def success_rate(
        self,
        *,
        scale: NumberLike = None,
        sigma: NumberLike = None,
        width: NumberLike = None,
        tol: Tolerance = None,
        **options: Unpack[Weighting],
    ) -> SuccessRate:
        """The chance that a lattice point, moved by a normal error, is still the closest.

        `tol` (1e-3) is on that chance. The error has the density of the weights. For a covariance, this is
        the success rate of integer least squares.

        >>> round(Lattice.named("A2").success_rate(sigma=0.5, seed=1).probability, 2)
        0.67
        """
        with calling(options, tol=tol) as call:
            return SuccessRate._of(self._gaussian((scale, sigma, width)).success_rate(call))._checked(options)

    @weighted
    def tail(
        self,
        norm2: NumberLike,
        center: MatrixLike = None,
        *,
        scale: NumberLike = None,
        sigma: NumberLike = None,
        width: NumberLike = None,
        **options: Unpack[Weighting],
    ) -> Tail:
        """The chance that a draw u has ``|u - center|**2 > norm2``, with relative accuracy however small.

        >>> round(Lattice.named("Z1").tail(1, scale=50).log_value, 6)
        -199.306853
        """
        with calling(options) as call:
            gaussian = self._gaussian((scale, sigma, width), center)
            return Tail._of(gaussian.tail(to_number(norm2, "norm2"), call))._checked(options)

    @weighted
    def divergence(
        self,
        center: MatrixLike = None,
        *,
        order: NumberLike = 1,
        scale: NumberLike = None,
        sigma: NumberLike = None,
        width: NumberLike = None,
        other_center: MatrixLike = None,
        other_scale: NumberLike = None,
        other_sigma: NumberLike = None,
        other_width: NumberLike = None,
        **options: Unpack[Weighting],
    ) -> Divergence:
        """Rényi's divergence of this law from the other, in nats. What is not given is the same in both.

        >>> f"{Lattice.named('Z1').divergence(sigma=3, other_center=[3e-20], order=2).value:.3g}"
        '1e-40'
        """
        self, center, other_center = self._as_typed(), as_typed(center), as_typed(other_center)
        widths, others = (scale, sigma, width), (other_scale, other_sigma, other_width)
        other = self._gaussian(
            others if is_given(others) else widths, center if other_center is None else other_center
        )
        with calling(options) as call:
            found = self._gaussian(widths, center).divergence(other, to_number(order, "the order"), call)
        return Divergence._of(found)._checked(options)

    def short_vectors(self, norm2: NumberLike, **options: Unpack[Options]) -> ShortVectors:
        """Whether there are non-zero points of squared norm at most `norm2`, and how many.

        >>> Lattice.kernel([1, 2, 3, 4, 5, 6]).short_vectors(2).verdict
        'none'
        """
        with calling(options) as call:
            return ShortVectors._of(self._inner.short_vectors(to_number(norm2, "norm2"), call))._checked(
                options
            )

    @weighted
    def smoothing(
        self,
        epsilon: NumberLike = None,
        *,
        scale: NumberLike = None,
        sigma: NumberLike = None,
        width: NumberLike = None,
        **options: Unpack[Weighting],
    ) -> Smoothing:
        """The smoothing parameter for `epsilon`; or, given a width, its epsilon (the flatness factor).

        >>> round(Lattice.named("Z1").smoothing(2.0**-128).width, 6)
        5.334978
        """
        if self._weighting[0] is not None:
            raise ValueError("smoothing is about the lattice itself, so it takes no syndrome")
        if (epsilon is not None) + is_given((scale, sigma, width)) + (self._weighting[1] is not None) != 1:
            raise ValueError("give one of epsilon, a width and an ellipsoid")
        with calling(options) as call:
            if epsilon is None:
                return Smoothing._of(self._gaussian((scale, sigma, width)).flatness(call))._checked(options)
            return Smoothing._of(self._inner.smoothing(to_number(epsilon, "epsilon"), call))._checked(options)

    @weighted
    def series(
        self, max_norm2: NumberLike, center: MatrixLike = None, **options: Unpack[Weighting]
    ) -> Series:
        """The exact number of points at each squared distance, for an integer or rational lattice and center.

        >>> Lattice.named("E8").series(4).counts
        [1, 240, 2160]
        >>> Lattice.named("Z2").series(3, "1/2,1/2").norms2
        [Fraction(1, 2), Fraction(5, 2)]
        """
        with calling(options) as call:
            found = self._gaussian(NO_WIDTH, center).series(to_number(max_norm2, "max_norm2"), call)
        return Series._of_lists(*found)._checked(options)

    def _listed(self, listed: tuple[Parts, NDArray[np.float64], _native.Found], call: _native.Call) -> Points:
        parts, norms2, found = listed
        points = from_parts(parts, not parts[0] or self._inner.is_integer(call))
        return Points._of(found, points=points, norms2=norms2)

    @weighted
    def points(self, norm2: NumberLike, center: MatrixLike = None, **options: Unpack[Weighting]) -> Points:
        """Every lattice point u with ``|u - center|**2 <= norm2``, in no particular order.

        A list that is not likely to fit raises `MemoryError` at once; `iter_points` needs no room for it.

        >>> Lattice.named("E8").points(2).points.shape
        (241, 8)
        """
        with calling(options) as call:
            listed = self._gaussian(NO_WIDTH, center).points(to_number(norm2, "norm2"), call)
            return self._listed(listed, call)._checked(options)

    @weighted
    def iter_points(
        self, norm2: NumberLike, center: MatrixLike = None, **options: Unpack[Weighting]
    ) -> Iterator[NDArray[Any]]:
        """The same points one at a time, in constant memory. `time_limit` counts from this call.

        >>> sum(1 for point in Lattice.named("Z2").iter_points(25) if point @ point == 25)
        12
        """
        started = time.monotonic()
        with calling(options) as call:
            listing = self._gaussian(NO_WIDTH, center).listing(to_number(norm2, "norm2"), call)

        def each() -> Iterator[NDArray[Any]]:
            while True:
                with calling({**options, TIME_SPENT: time.monotonic() - started}) as call:
                    if (listed := listing.next_piece(call)) is None:
                        return
                    piece = self._listed(listed, call)
                yield from piece.points
                if piece._checked(options).status == "unresolved":
                    return

        return each()

    def __repr__(self) -> str:
        return self._inner.describe()

    def __getstate__(self) -> dict[str, Any]:
        kind, *matrices = self._inner.arguments()
        return {
            "format_version": _native.FORMAT_VERSION,
            "kind": kind,
            "matrices": [matrix and store(matrix) for matrix in matrices],
        } | ({"typed": self._make(self._typed)} if self._typed else {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_version(state["format_version"])
        matrices = [restore(stored) for stored in state["matrices"] if stored]
        kind = state["kind"]
        self._typed = state["typed"]._inner if "typed" in state else None
        self._inner = getattr(_native.Lattice, kind)(*matrices) if matrices else _native.Lattice.named(kind)
