"""Inputs of unusual types, options that combine, and batches whose items differ."""

import itertools
import multiprocessing
import pickle
from fractions import Fraction

import numpy as np
import pytest
import thetasum
from thetasum import DiscreteGaussian, Lattice


class Endless:
    """Like a free module of Sage, it has a length and iterates past it."""

    def __len__(self):
        return 2

    def __getitem__(self, index):
        return [index, 1]

    def __iter__(self):
        return ([k, 1] for k in itertools.count())


class Module(Endless):
    def basis_matrix(self):
        return [[2, 0], [1, 3]]


def test_an_endless_sequence_is_refused_and_a_module_gives_its_basis():
    for value in Endless(), [Endless(), Endless()]:
        with pytest.raises(TypeError, match="finite array"):
            Lattice.from_basis(value)
    assert Lattice.from_basis(Module()).series(4).counts == [1, 2]


@pytest.mark.parametrize("row", [np.ma.array([0.1, 0.2], mask=[0, 1]), [0.1, np.ma.masked]])
def test_masked_entries_in_a_list_are_refused(row):
    with pytest.raises(ValueError, match="masked"):
        Lattice.named("Z2").theta([row, [0.0, 0.0], [0.0, 0.0]])


def test_long_floats_stay_exact():
    third = np.longdouble(1) / 3
    wanted = str(Lattice.from_gram([[Fraction(*third.as_integer_ratio())]]).theta(digits=40).value)
    for gram in [[third]], np.array([[third]]), np.array([[third]], dtype=np.clongdouble):
        assert str(Lattice.from_gram(gram).theta(digits=40).value) == wanted
    assert str(Lattice.named("Z1").theta(scale=third, digits=40).value) == wanted


def test_fine_draws_are_about_the_center_as_typed():
    # The odds for 1 are exp(100), and even about the double next to this center.
    options = {"center": "0.50000000000000001", "sigma": 10**-9.5, "tv": 2.0**-128}
    assert Lattice.named("Z1").sample(60, **options).points.min() == 1
    assert DiscreteGaussian(Lattice.named("Z1"), **options).rvs(60).min() == 1


def test_smoothing_takes_one_width():
    for extra in {"epsilon": 1e-3}, {"sigma": 5}, {"epsilon": 1e-3, "sigma": 5}:
        with pytest.raises(ValueError, match="one of"):
            Lattice.named("Z2").smoothing(ellipsoid=np.eye(2), **extra)


def test_an_item_has_its_own_status_and_reason():
    batch = Lattice.named("Z1").theta([[0.0], [0.3], [0.0]], scale=1e18, rel_tol=1e-9, allow_unresolved=True)
    for own in batch, pickle.loads(pickle.dumps(batch)), thetasum.from_json(batch.to_json()):
        assert [item.status for item in own] == ["bounded", "unresolved", "bounded"]
        assert own[0].reason is own[::2].reason is None and "rounding" in own[1].reason == own[1:].reason


def test_phases_have_random_numbers_of_their_own():
    lattice = Lattice.from_gram(3 * np.eye(40) + 0.1 * np.eye(40, k=1) + 0.1 * np.eye(40, k=-1) + 0.01)
    assert len(set(lattice.theta(phase=np.ones((3, 40)), method="walk", samples=2000, seed=1).log_value)) == 3


def test_a_bad_item_is_marked_when_unresolved_answers_are_allowed():
    lattice, centers = Lattice.from_gram([[2, 1], [1, 2]]), np.array([[np.nan, 0], [0.1, 0.2], [1.9, np.inf]])
    for question in lattice.theta, lattice.moments, lattice.distance:
        with pytest.raises(ValueError, match="item 0"):
            question(centers)
        found = question(centers, allow_unresolved=True)
        assert found.statuses.tolist() == ["unresolved", "bounded", "unresolved"] and "finite" in found.reason
    means = lattice.moments(centers, allow_unresolved=True).mean
    assert np.isnan(means[::2]).all() and np.array_equal(means[1], lattice.moments(centers[1]).mean)
    stack = [np.eye(2), -np.eye(2)]
    found = thetasum.integer_least_squares([0.9, 2.2], stack, allow_unresolved=True)
    assert found.closest[0].tolist() == [1, 2] and "positive definite" in found.reason


def draw(seed):
    np.random.rand()
    if seed is not None:
        np.random.seed(seed)
    return tuple(DiscreteGaussian(Lattice.named("Z4"), sigma=100).rvs())


@pytest.mark.filterwarnings("ignore:.*fork")
def test_forked_workers_differ_unless_they_seed():
    wanted = draw(5)
    with multiprocessing.get_context("fork").Pool(2, maxtasksperchild=1) as pool:
        assert len(set(pool.map(draw, [None] * 4, chunksize=1))) == 4
        assert pool.map(draw, [5, 5], chunksize=1) == [wanted] * 2
    assert isinstance(DiscreteGaussian(Lattice.named("Z1")).random_state, np.random.Generator)


@pytest.mark.parametrize("shear", [10**4, 10**9])
def test_a_fit_does_not_depend_on_the_basis(shear):
    points = np.random.default_rng(1).integers(-3, 4, (300, 2))
    skewed = points @ [[1, shear], [1, shear + 1]]
    found, wanted = DiscreteGaussian.fit(skewed).logpmf(skewed), DiscreteGaussian.fit(points).logpmf(points)
    np.testing.assert_allclose(found, wanted, rtol=1e-6)
    with pytest.raises(ValueError, match="hyperplane"):
        DiscreteGaussian.fit(points[:, :1] * [1, shear])
