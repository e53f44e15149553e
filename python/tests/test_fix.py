import pickle

import numpy as np
import pytest
import thetasum

COVARIANCE = np.array([[0.5, 0.1], [0.1, 0.025]])


def test_stacks_broadcast_and_agree_with_single_epochs():
    centers = np.random.default_rng(1).uniform(-9, 9, (3, 4, 2))
    for covariances in COVARIANCE, np.array([COVARIANCE] * 4), [COVARIANCE] * 4:
        found = thetasum.fix(centers, covariances, real=1)
        assert found.covariance.shape == (3, 4, 2, 2) and set(found.fixed.flat) == {0, 1}
        for place in np.ndindex(3, 4):
            one = thetasum.fix(centers[place], COVARIANCE, real=1)
            assert np.array_equal(found.solution[place], one.solution) and found[place].fixed == one.fixed


def test_mixed_sizes_and_a_bad_epoch_survive_saving():
    centers, covariances = [[10, 7.1], [1, np.nan], [0, 2.1, 2.9]], [COVARIANCE, COVARIANCE, np.eye(3) / 100]
    found = thetasum.fix(centers, covariances, real=1, failure_rate="2^-10")
    for own in found, pickle.loads(pickle.dumps(found)), thetasum.from_json(found.to_json()):
        assert own.statuses.tolist() == ["bounded", "unresolved", "bounded"] and "finite" in own[1].reason
        assert own.fixed.tolist() == [1, 0, 2] and own.solution[2].tolist() == [0, 2, 3]
        assert np.isnan(own.probability[1]) and own[2].transform.dtype == np.int64 and repr(own)
    assert np.isnan(thetasum.fix(centers[:2], covariances[:2], real=1).solution[1]).all()
    with pytest.raises(ValueError, match="item 1"):
        thetasum.fix(centers, covariances, allow_unresolved=False)
    assert len(thetasum.fix([], [])) == 0


def test_one_epoch_has_the_fields_of_a_stack():
    one = thetasum.integer_least_squares([4.4, -1.7], COVARIANCE)
    stack = thetasum.integer_least_squares([[4.4, -1.7]], [COVARIANCE])
    for name in (
        "closest",
        "coefficients",
        "candidates",
        "distances",
        "mahalanobis2",
        "ratio",
        "lower",
        "exact",
    ):
        for own in one, thetasum.from_json(one.to_json()):
            assert np.array_equal(getattr(own, name), getattr(stack, name)[0]), name
