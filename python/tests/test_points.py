from fractions import Fraction

import numpy as np
import pytest
import thetasum
from cypari import pari
from thetasum import Lattice


def test_the_list_and_its_iterator_agree_with_a_box():
    basis, center = np.array([[7, 5], [12, 5]]), [2.5, -40.25]
    box = (np.indices((200, 200)).reshape(2, -1).T - 100) @ basis
    wanted = sorted(box[((box - center) ** 2).sum(1) <= 900].tolist())
    lattice = Lattice.from_basis(basis)
    found = lattice.points(900, center)
    assert found.points.dtype == np.int64 and sorted(found.points.tolist()) == wanted
    assert found.count == len(wanted) and np.array_equal(found.norms2, ((found.points - center) ** 2).sum(1))
    assert np.array_equal(list(lattice.iter_points(900, center)), found)
    assert lattice.points(0, center).points.shape == (0, 2)


def test_a_list_that_cannot_fit_is_refused_and_a_stopped_one_says_so():
    lattice = Lattice.named("E8")
    with pytest.raises(MemoryError, match=r"about [4-6]\.\de\+11 points"):
        lattice.points(600)
    with pytest.raises(thetasum.UnresolvedError, match="time limit"):
        sum(1 for _ in lattice.iter_points(600, time_limit=0.05))


def test_series_keep_large_counts_and_fractions_exact():
    series = Lattice.named("Z40").series(14, [Fraction(1, 2)] * 40)
    assert series.norms2 == [10, 12, 14] and series.counts == [2**40, 40 * 2**40, 780 * 2**40]
    series = Lattice.named("Z100").series(Fraction(100, 4), [0.5] * 100)
    assert series.counts == [2**100] == thetasum.from_json(series.to_json()).counts
    assert Lattice.named("Z1").series(1, [0.1]).norms2 == [Fraction(1, 100), Fraction(81, 100)]
    with pytest.raises(ValueError, match="the center holds rounded values"):
        Lattice.named("Z1").series(1, [1 / 3])


def test_a_batch_has_coefficients():
    basis = np.array([[7, 5], [12, 5], [3, 10]])
    found = Lattice.from_basis(basis).distance(np.random.default_rng(1).uniform(-99, 99, (4, 5, 2)))
    assert np.array_equal(found.coefficients @ basis, found.closest)
    assert Lattice.named("D4").distance(np.zeros((2, 4))).coefficients is None


class QuadraticForm:
    """What Sage's has of x² + xy + y²."""

    def Hessian_matrix(self):
        return np.array([[2, 1], [1, 2]])


def test_a_form_of_sage_counts_its_own_values():
    assert Lattice.from_gram(QuadraticForm()).series(3).norms2 == [0, 1, 3]
    with pytest.raises(TypeError, match="from_gram"):
        Lattice.from_basis(QuadraticForm())


def test_the_objects_of_pari_stay_exact():
    series = Lattice.from_gram(pari("[2, 1/3; 1/3, 2^70]")).series(pari(9), pari("[1/2, 0]~"))
    assert series.norms2 == [Fraction(1, 2), Fraction(9, 2)]
    assert Lattice.kernel(pari("Mod([1, 1], 2)")).series(2).counts == [1, 4]
    assert complex(thetasum.riemann_theta(pari("[I/3]"), pari("Mat(I)"))) == pytest.approx(
        complex(thetasum.riemann_theta([1j / 3], [[1j]]))
    )
