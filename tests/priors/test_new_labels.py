"""Predicting a label that the fit has not seen."""

import numpy as np
import pytest

import kenkf
from kenkf.errors import InputError
from tests.methods.inverting import normal
from tests.priors.building import run, write_table
from tests.priors.test_hierarchies import CODES, OWN, PRIOR, config_for, observed


@pytest.mark.filterwarnings("ignore:1 of 18 observations")
def test_a_new_label_is_predicted_as_a_new_draw(tmp_path):
    y = observed(OWN, 0.3)
    y[-1] = np.nan
    found = run(config_for(tmp_path, y, 0.3), tmp_path)
    # A row that is not fitted follows its group through the moves.
    assert found.prediction.mean[-1] == pytest.approx(found.mean[-1])
    table = write_table(tmp_path / "new.csv", site=["new", "b", "other", "new"])
    predicted = kenkf.predict(found, table, progress=False)
    typical, spread = found.ensemble[:, :2].T
    std = np.sqrt(typical.var() + np.mean(spread**2))
    assert predicted.mean[[0, 2]] == pytest.approx([typical.mean()] * 2, abs=0.1 * std)
    assert predicted.std[[0, 2]] == pytest.approx([std] * 2, rel=0.1)
    assert (predicted.mean[1], predicted.mean[3]) == pytest.approx(
        (found.mean[3], predicted.mean[0])
    )
    assert predicted.at_estimate[0] == pytest.approx(typical.mean(), abs=0.1 * std)


def test_a_new_draw_meets_the_conditions(tmp_path):
    config = config_for(tmp_path, observed(OWN, 0.3), 0.3, "sqrt(level[site] + 1) ** 2 - 1")
    found = run(config | {"require": "level > -1", "solver": {"method": "smc", "J": 200}}, tmp_path)
    predicted = kenkf.predict(
        found, write_table(tmp_path / "new.csv", site=["new", "a"]), progress=False
    )
    assert predicted.summary["failed_evaluations"] == 0


@pytest.mark.filterwarnings("ignore")
def test_a_block_without_a_group_refuses_a_new_label(tmp_path):
    config = config_for(tmp_path, observed(OWN, 0.3), 0.3, "level[site] + bias[site]")
    config["prior"] = PRIOR | {"bias": normal(0, 0.1) | {"per": "site"}}
    found = run(config | {"stop": {"max_iterations": 1}}, tmp_path)
    with pytest.raises(InputError, match="bias has no entry for 'new'"):
        kenkf.predict(found, write_table(tmp_path / "new.csv", site=["new", "a"]), progress=False)


@pytest.mark.filterwarnings("ignore")
def test_a_fitted_label_in_another_unicode_form_is_not_new(tmp_path):
    config = config_for(tmp_path, y := observed(OWN, 0.3), "estimate")
    write_table(tmp_path / "data.csv", site=np.array([*"\u00ebbcdef"])[CODES], y=y, w=1 + CODES)
    config["prior"] = PRIOR | {"level": PRIOR["level"] | {"mean": "typical / w"}}
    config["noise"] = {"std": {"kind": "lognormal", "median": 0.3, "sigma": 0.2}, "by": "site"}
    config["derived"] = {"first": "level['e\u0308']"}
    found = run(config | {"stop": {"max_iterations": 1}}, tmp_path)
    tables = (
        write_table(tmp_path / f"{len(label)}.csv", site=[label, "new"], w=[1, 2])
        for label in ("\u00eb", "e\u0308")
    )
    same, other = (kenkf.predict(found, table, progress=False) for table in tables)
    assert np.isfinite(same.low[0])
    assert (other.mean[0], other.low[0]) == (same.mean[0], same.low[0])
