"""Conditions that share one parameter, though each has its own."""

import numpy as np
import pytest

from kenkf.building.plan import make_plan
from kenkf.config.source import Source
from tests.executors.toys import evaluate
from tests.petab.toy import closed_form, imported, toy
from validation.check import summary_of

RATES, TIMES = (0.5, 0.7, 0.9, 1.1, 1.3), np.linspace(0.25, 3, 8)


def config_of(folder, conditions, parameters):
    noise = iter(np.random.default_rng(0).normal(0, 0.01, len(RATES) * len(TIMES)))
    rows = [
        f"y c{n} {time} {closed_form(time, rate) + next(noise)}"
        for n, rate in enumerate(RATES)
        for time in TIMES
    ]
    head = "parameterId parameterScale lowerBound upperBound nominalValue estimate"
    tables = {
        "conditions": "\n".join(conditions),
        "parameters": "\n".join(
            [head, "k2 lin 0 10 0.6 0", *(f"{name} lin 0.1 3 1 1" for name in parameters)]
        ),
        "measurements": "\n".join(["observableId simulationConditionId time measurement", *rows]),
    }
    return imported(toy(folder, **tables)).path


def test_the_advice_is_one_that_petab_can_follow(tmp_path):
    config = config_of(tmp_path, ["conditionId", *(f"c{n}" for n in range(5))], ["k1"])
    concerns = summary_of(config, {"solver.starts": 1})["concerns"]
    (message,) = (c["message"] for c in concerns if c["code"] == "pooled_labels")
    assert "table of conditions" in message
    assert "per:" not in message


def test_a_parameter_for_each_condition_can_share_a_hierarchical_prior(tmp_path):
    names = [f"own{n}" for n in range(5)]
    conditions = ["conditionId k1", *(f"c{n} {name}" for n, name in enumerate(names))]
    prior = {"k2": {"kind": "fixed", "value": 0.6}, "mid": {"kind": "normal", "mean": 1, "std": 1}}
    prior |= {"spread": {"kind": "lognormal", "median": 0.3, "sigma": 0.2}}
    prior |= {name: {"kind": "normal", "mean": "mid", "std": "spread"} for name in names}
    changes = {"prior": prior, "nominal": None, "solver": {"method": "smc"}}
    plan = make_plan(Source.of(config_of(tmp_path, conditions, names)).overridden(changes))
    member = np.array([[0.6, 1, 0.3, *RATES]])
    right = np.concatenate([closed_form(TIMES, rate) for rate in RATES])
    assert evaluate(plan.model, member, len(right))[0][0] == pytest.approx(right, rel=1e-5)
