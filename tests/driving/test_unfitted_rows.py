"""Rows that are predicted but not fitted, in a run's arrays."""

import numpy as np
import pytest

import kenkf
from tests.helpers import EVERY_METHOD
from tests.problems import LinearGaussian, finish

pytestmark = pytest.mark.filterwarnings("ignore:.*missing")
PROBLEM = LinearGaussian.random(2, 12)


@pytest.mark.parametrize("method", EVERY_METHOD)
def test_a_resumed_run_has_the_digits_of_an_unbroken_one(tmp_path, method):
    config = PROBLEM.run_config({"method": method, "J": 20}, {"max_iterations": 2})
    config["data"]["values"][3:5] = None, None
    whole = kenkf.run(config, tmp_path / "whole")
    kenkf.run(config, tmp_path / "part", overrides={"stop.max_iterations": 0})
    resumed = kenkf.resume(tmp_path / "part", overrides={"stop.max_iterations": 2})
    np.testing.assert_array_equal(resumed.ensemble, whole.ensemble)
    np.testing.assert_array_equal(resumed.prediction.std, whole.prediction.std)


@pytest.mark.parametrize("method", ["esmda", "smc", "least_squares"])
def test_a_flag_of_failure_is_not_averaged_into_a_forecast(method):
    def flagging(members):
        outputs = PROBLEM(members)
        outputs[::2, 3] = 1e30
        return outputs

    config = PROBLEM.config({"method": method, "J": 20}, {})
    config["data"]["values"][3:5] = None, None
    finish(inversion := kenkf.Inversion(config), flagging)
    mean, std = inversion.prediction.mean, inversion.prediction.std
    assert np.flatnonzero(np.isnan(mean + std)).tolist() == [3]
