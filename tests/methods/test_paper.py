"""The paper's experiments, against an independent NumPy script's medians and the paper itself."""

import numpy as np
import pytest

import kenkf
from tests.problems import example


def medians(name, **overrides):
    summaries = [example(name, seed=seed, **overrides).summary for seed in range(3)]
    return [np.median([s[key] for s in summaries]) for key in ("iterations", "relative_error")]


@pytest.mark.parametrize(
    ("std", "M", "iterations", "error"),
    [(0.01, "all", 6.5, 0.195), (0.01, 250, 6.5, 0.195), (0.1, 500, 3.5, 0.315)],
)
def test_case_1(std, M, iterations, error):
    found = medians("elliptic_constant", noise__std=std, solver__M=M)
    assert found == [pytest.approx(iterations, abs=1.5), pytest.approx(error, rel=0.15)]


def test_case_2_improves_with_J_and_has_the_reference_within_its_scatter():
    found = []
    for J, reference in [(25, 0.53), (100, 0.29), (400, 0.18)]:
        runs = [example("elliptic_sin8", seed=seed, solver__J=J) for seed in range(15)]
        errors = [run.summary["relative_error"] for run in runs]
        assert min(errors) < reference < max(errors)
        found.append(np.median(errors))
    assert found[0] > 1.3 * found[1] > 1.3**2 * found[2]


def test_the_nonlinear_problem_gives_the_papers_estimates():
    kinetic = example("nonlinear_elliptic")
    assert kinetic.mean == pytest.approx([-2.56, 104.77], abs=0.05)
    assert kinetic.summary["iterations"] == pytest.approx(64, abs=2)
    assert example("nonlinear_elliptic_enkf").mean == pytest.approx([-2.92, 105.14], abs=0.08)


def pumping_test(reference_data, method):
    return {
        "model": {
            "kind": "formula",
            "formula": "Q / (4*pi*k*H) * exp1(distance**2 * Ss / (4*k*minutes/1440))",
            "constants": {"Q": 788, "H": 7},
        },
        "prior": {
            "k": {"kind": "lognormal", "median": 30, "sigma": 1},
            "Ss": {"kind": "lognormal", "median": 1e-4, "sigma": 1.5},
        },
        "data": {"file": reference_data / "oude_korendijk" / "drawdown.csv", "column": "drawdown"},
        "noise": {"std": 0.05},
        "solver": {"method": method, "J": 200},
    }


@pytest.mark.parametrize("seed", range(5))
def test_the_oude_korendijk_pumping_test_gives_the_published_fit(reference_data, tmp_path, seed):
    k, Ss = kenkf.run(pumping_test(reference_data, "enkf") | {"seed": seed}, tmp_path / "a").mean
    assert (k, Ss) == (pytest.approx(66.09, abs=1), pytest.approx(2.541e-5, rel=0.08))
    kinetic = kenkf.run(pumping_test(reference_data, "kinetic") | {"seed": seed}, tmp_path / "b")
    assert kinetic.mean[0] == pytest.approx(66.09, abs=4)
