import json

import h5py
import numpy as np
import pytest

import kenkf
from kenkf.config.source import Source
from kenkf.driving.moments import solve_moments
from tests.helpers import CONFIGS
from tests.report.conftest import invoke, quietly

STABLE = CONFIGS / "moments_stable.yaml"


def moments(config, out, *settings):
    sets = [word for setting in settings for word in ("--set", setting)]
    return invoke("moments", config, "--out", out, "--json", *sets)


@pytest.mark.parametrize("method", ["kinetic", "enkf", "smc"])
def test_the_papers_example_settles_at_its_stable_point_whatever_the_method(tmp_path, method):
    found = json.loads(moments(STABLE, tmp_path, f"solver.method={method}").stdout)
    assert found["time"] == 5
    np.testing.assert_allclose(found["mean"], [2], rtol=1e-6)
    np.testing.assert_allclose(found["covariance"], [[4]], rtol=1e-6)
    assert found["equilibria"][0] == {"m": 2, "E": 8, "eigenvalues": [-4, -16], "stable": True}
    assert found["lambda_bound"] == pytest.approx(32**0.5)
    assert bool(found["warnings"]) == (method != "kinetic")


def test_the_noise_and_a_negative_operator_enter_through_the_whitened_model(tmp_path):
    settings = ["model.values=[[-3]]", "noise.std=0.5", "solver.Lambda=0", "stop.final_time=null"]
    result = moments(STABLE, tmp_path, *settings)
    found, growth = json.loads(result.stdout), 1 + 2 * (3 / 0.5) ** 2
    assert "taken as 1" in result.stderr
    assert found["mean"][0] == pytest.approx(-2 / 3 + (0.5 + 2 / 3) / growth**0.5)
    assert found["covariance"][0][0] == pytest.approx(1 / growth)
    assert [point["eigenvalues"] for point in found["equilibria"]] == [[0, 0]]


def test_the_stiff_elliptic_problem_meets_the_closed_form(tmp_path):
    found = json.loads(moments(CONFIGS / "elliptic_sin8.yaml", tmp_path).stdout)
    with h5py.File(tmp_path / "moments.h5") as file:
        A, b, C0 = (file["linear"][k][...] for k in ("operator", "data", "prior_covariance"))
    # In the space of the outputs, by a symmetric eigensolver; the prior's mean is 0.
    values, vectors = np.linalg.eigh(A @ C0 @ A.T)
    gain, growth = C0 @ A.T @ vectors, 1 + 2 * values
    mean = gain @ (2 / (growth + growth**0.5) * (b @ vectors))
    np.testing.assert_allclose(found["mean"], mean, atol=1e-6)
    np.testing.assert_allclose(found["covariance"], C0 - (2 * gain / growth) @ gain.T, atol=1e-8)
    assert "equilibria" not in found


@pytest.mark.parametrize(
    ("config", "settings", "code", "message"),
    [
        ("pumping_test", [], 2, "Gaussian prior"),
        ("moments_stable", ["model={kind: formula, formula: u**3}"], 2, "linear model"),
        ("moments_stable", ["solver.Lambda=-1"], 2, "solver.Lambda"),
        ("moments_stable", ["solver.lamda=1"], 2, "Lambda"),
        ("moments_stable", ["solver.diffusion=covariance"], 1, "infinite at t = 0.0333"),
        ("elliptic_sin8", ["model.points=1000000"], 2, "memory"),
    ],
)
def test_what_has_no_solution_is_refused_and_leaves_nothing(
    tmp_path, config, settings, code, message
):
    result = moments(CONFIGS / f"{config}.yaml", tmp_path / "a", *settings)
    assert result.exit_code == code
    assert message in result.stderr
    assert not (tmp_path / "a").exists()


def test_a_solution_is_never_overwritten_and_its_config_gives_it_again(tmp_path):
    first = json.loads(moments(STABLE, tmp_path / "a", "stop.final_time=0.1").stdout)
    assert moments(STABLE, tmp_path / "a").exit_code == 2
    again = json.loads(moments(tmp_path / "a/config.yaml", tmp_path / "b").stdout)
    assert again["mean"] == first["mean"]


def particles(config, **changes):
    data = Source.of(config).overridden(changes).data
    del data["model"]
    inversion = kenkf.Inversion(data)
    while not inversion.done:
        inversion.tell(inversion.ask())
    return inversion.ensemble


def test_particles_approach_the_moments_as_the_inverse_root_of_J(tmp_path):
    changes = {"stop.final_time": 0.04, "solver.step.size": 0.002}
    exact = solve_moments(Source.of(STABLE).overridden(changes), tmp_path).arrays["mean"]
    sizes, errors = [20, 200, 2000], []
    for J in sizes:
        seeds = [changes | {"solver.J": J, "seed": seed} for seed in range(25)]
        means = [quietly(particles, STABLE, **seeded).mean() for seeded in seeds]
        errors.append(np.sqrt(np.mean((means - exact) ** 2)))
    # Each error is known to 1/√50, and so the slope to 0.045.
    assert np.polyfit(np.log(sizes), np.log(errors), 1)[0] == pytest.approx(-0.5, abs=0.135)


@pytest.mark.parametrize("time", [100, 1000])
def test_without_noise_particles_collapse_as_one_over_t(time):
    members = quietly(particles, CONFIGS / "moments_collapse.yaml", **{"stop.final_time": time})
    assert members.var() == pytest.approx(1 / (2 * time), rel=0.05)
