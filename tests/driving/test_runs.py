import hashlib
import json
import shutil
from collections import namedtuple

import h5py
import numpy as np
import pytest

import kenkf
from tests.helpers import CONFIGS
from tests.problems import LinearGaussian, invert, steps

PROBLEM = LinearGaussian.random(3, 5)


def synthetic(**changes):
    return {
        "model": {"kind": "matrix", "values": PROBLEM.G},
        "prior": {
            "a": {"kind": "lognormal", "median": 2, "sigma": 1},
            "b": {"kind": "normal", "size": 2},
        },
        "data": {"truth": {"a": 3, "b": [1, -1]}},
        "noise": {"covariance": PROBLEM.noise},
        "solver": {"J": 30},
        "stop": steps(3),
    } | changes


def test_every_diagnostic_follows_its_definition_in_the_users_units(tmp_path):
    run, truth = kenkf.run(synthetic(), tmp_path / "run"), np.array([3, 1, -1])
    precision, y = np.linalg.inv(PROBLEM.noise), run.arrays["observations"]

    def norms(outputs):
        return np.einsum("ji,ik,jk->j", outputs, precision, outputs)

    for n in range(4):
        U = run.ensemble_at(n)
        mean = U.mean(axis=0)
        stiffness = np.cov(U.T, bias=True) @ PROBLEM.G.T @ precision @ PROBLEM.G
        expected = {
            "v": np.mean(np.sum((U - mean) ** 2, axis=1)),
            "r": np.mean(np.sum((U - truth) ** 2, axis=1)),
            "V": np.mean(norms(PROBLEM(U - mean)) ** 2),
            "R": np.mean(norms(PROBLEM(U - truth)) ** 2),
            "misfit": np.mean(norms(y - PROBLEM(U))),
            "relative_error": np.linalg.norm(mean - truth) / np.linalg.norm(truth),
            "paper_error": np.sum((mean - truth) ** 2) / np.sum(mean**2),
            "spectral_radius": np.linalg.eigvals(stiffness).real.max(),
        }
        assert {name: run.diagnostics[name][n] for name in expected} == pytest.approx(expected)
    assert run.summary["noise_level"] == pytest.approx(norms((y - PROBLEM(truth))[None])[0])
    np.testing.assert_allclose(run.arrays["predictions_mean"], PROBLEM(U).mean(axis=0))
    np.testing.assert_allclose(run.arrays["predictions_std"], PROBLEM(U).std(axis=0))
    a = run.summary["parameters"]["a"]
    assert (a["mean"], a["std"]) == pytest.approx((mean[0], U[:, 0].std(ddof=1)))


def test_the_solver_never_changes_the_synthetic_data_and_their_seed_does(tmp_path):
    def data(name, **changes):
        return kenkf.run(synthetic(**changes), tmp_path / name).arrays["observations"].tolist()

    plain, own_seed = data("a"), {"truth": {"a": 3, "b": [1, -1]}, "seed": 0}
    assert data("b", solver={"method": "enkf", "J": 7}) == plain
    assert data("c", seed=5, data=own_seed) == plain
    assert data("d", seed=5) != plain


@pytest.mark.parametrize(("noise", "std"), [({"std": 0.3}, 0.3), ({"relative": 0.1}, 0.5)])
def test_synthetic_noise_has_the_stated_size(tmp_path, noise, std):
    config = {
        "model": {"kind": "matrix", "values": -np.ones((4000, 1))},
        "prior": {"a": {"kind": "normal"}},
        "data": {"truth": {"a": 5}},
        "noise": noise,
        "solver": {"J": 5},
    }
    y = kenkf.run(config, tmp_path / "run").arrays["observations"]
    assert np.sqrt(np.mean((y + 5) ** 2)) == pytest.approx(std, rel=0.04)


@pytest.mark.parametrize("noise", [{"covariance": PROBLEM.noise}, {"std": [1, 2, 3, 4, 5]}])
def test_a_missing_observation_is_left_out_with_its_output(noise):
    kept, values = [0, 1, 3, 4], [*PROBLEM.y[:2], None, *PROBLEM.y[3:]]
    config = PROBLEM.config({"method": "enkf"}) | {"data": {"values": values}, "noise": noise}
    with pytest.warns(UserWarning, match="1 of 5 observations is missing"):
        gapped = invert(config, lambda U: PROBLEM(U) * [1, 1, np.nan, 1, 1])
    ((key, given),) = noise.items()
    config["noise"] = {
        key: given[np.ix_(kept, kept)] if key == "covariance" else np.take(given, kept)
    }
    config["data"] = {"values": PROBLEM.y[kept]}
    np.testing.assert_allclose(
        gapped.ensemble, invert(config, lambda U: PROBLEM(U)[:, kept]).ensemble
    )


def test_a_table_gives_inputs_observations_and_noise_with_gaps(tmp_path):
    (tmp_path / "d.csv").write_text("t,y,sd\n1,2,0.01\n2,NA,\n3,6,0.01\n4,100,1000\n")
    (tmp_path / "c.yaml").write_text(
        "model: {kind: formula, formula: a * t}\nprior: {a: {kind: normal, std: 5}}\n"
        "data: {file: d.csv, column: y}\nnoise: {std: {column: sd}}\nsolver: {method: etki}\n"
    )
    with pytest.warns(UserWarning, match="missing"):
        run = kenkf.run(tmp_path / "c.yaml", tmp_path / "run")
    assert run.mean == pytest.approx([2], abs=1e-4)
    assert run.arrays["observation_index"].tolist() == [0, 2, 3]
    assert run.attributes["input_names"] == ["t"]


def test_ask_and_tell_gives_the_numbers_of_a_run_and_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    solver = {"J": 20, "M": 5, "Lambda": 0.1}
    inversion = invert(PROBLEM.config(solver, steps(3)), PROBLEM)
    assert not list(tmp_path.iterdir())
    run = kenkf.run(PROBLEM.run_config(solver, steps(3)))
    np.testing.assert_allclose(inversion.ensemble, run.ensemble, atol=1e-12)
    assert run.path.parent == tmp_path / "runs"


@pytest.mark.parametrize("wrong", [1j * np.ones((9, 3)), [["a"] * 3] * 9, np.ones((3, 9))])
def test_outputs_that_are_no_array_of_the_right_numbers_can_be_told_again(wrong):
    problem = LinearGaussian.random(2, 3)
    inversion = kenkf.Inversion(problem.config({"J": 9}, steps(1)))
    with pytest.raises(kenkf.InputError, match=r"\(9, 3\)"):
        inversion.tell(wrong)
    first_is_masked = np.repeat(np.arange(9)[:, None] == 0, 3, axis=1)
    inversion.tell(np.ma.masked_array(problem(inversion.ask()), first_is_masked))
    assert inversion.diagnostics["failed"].tolist() == [1]


def test_the_run_directory_is_as_the_contract_says(tmp_path):
    overrides = {"seed": 4, "solver": {"method": "enkf", "J": 200}}
    run = kenkf.run(CONFIGS / "pumping_test.yaml", tmp_path / "run", overrides=overrides)
    summary = json.loads((run.path / "summary.json").read_text())
    assert (summary["status"], summary["name"], summary["threshold"]) == (
        "finished",
        "pumping_test",
        None,
    )
    with h5py.File(run.path / "result.h5") as file:
        assert file["ensemble"].shape == (200, 2)
        assert file["observations"].shape == file["predictions_mean"].shape == (32,)
        assert file["diagnostics/misfit"].shape == (summary["iterations"] + 1,)
        assert "truth" not in file
        assert (file.attrs["format_version"], file.attrs["seed"]) == (1, 4)
        assert json.loads(file.attrs["versions"])["numpy"] == np.__version__
        digest = hashlib.sha256((CONFIGS / "pumping_test.csv").read_bytes()).hexdigest()
        hashes = json.loads(file.attrs["input_hashes"])
        assert hashes.pop(str(CONFIGS / "pumping_test.csv")) == digest
        assert sorted(hashes) == ["the column distance", "the column minutes"]


def test_a_run_never_overwrites_another_or_a_users_folder(tmp_path):
    config = synthetic(name="../../<b>=1+1", output={"directory": tmp_path / "runs"})
    first, second = kenkf.run(config), kenkf.run(config)
    assert first.path != second.path
    assert first.path.parent == second.path.parent == tmp_path / "runs"
    for taken in (first.path, tmp_path):
        before = sorted(taken.rglob("*"))
        with pytest.raises(kenkf.InputError, match="nothing is overwritten"):
            kenkf.run(config, taken)
        assert sorted(taken.rglob("*")) == before


def test_input_found_bad_only_after_the_model_ran_leaves_no_run(tmp_path):
    config = synthetic(noise={"relative": 0.1}, data={"truth": {"a": 0, "b": 0}})
    with pytest.raises(kenkf.InputError, match="must not be zero"):
        kenkf.run(config, tmp_path / "run")
    assert not list(tmp_path.iterdir())


def test_a_run_too_large_for_the_disk_is_refused_with_the_estimate(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(2e9))
    with pytest.raises(kenkf.InputError, match=r"about 24\.0 GB of disk.*2\.0 GB free"):
        kenkf.run(synthetic(solver={"J": 1000}, stop=steps(10**6)), tmp_path / "run")


def test_a_diverged_run_is_stored_without_estimates_or_nan(tmp_path):
    solver = {"J": 20, "guard": False, "step": {"size": 10}}
    with pytest.raises(kenkf.RunError):
        kenkf.run(PROBLEM.run_config(solver), tmp_path / "run")
    run = kenkf.load(tmp_path / "run")
    assert (run.summary["status"], run.summary["stop_reason"]) == ("failed", "diverged")
    assert run.summary["parameters"] == {}
    assert np.isfinite(run.ensemble).all()
