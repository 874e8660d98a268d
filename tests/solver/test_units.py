"""The same problem in other units has the same answer."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.problems import invert, steps

exponents = st.integers(-9, 9)
SOLVERS = [
    {},
    {"M": 4, "Lambda": True, "perturb": True},
    {"method": "enkf"},
    {"method": "enkf", "J": 4},
    {"method": "etki", "inflation": 1.1},
    {"method": "esmda", "localization": "correlation"},
    {"method": "aldi"},
]
TIMES = np.linspace(0.1, 2, 5)


def model(U):
    outputs = U[:, :1] * np.exp(-U[:, 1:2] * TIMES) + U[:, 2:3] + U[:, 3:4] * TIMES
    outputs[U[:, 2] > 0.93] = np.nan
    return outputs


def solve(solver, a, b, seed):
    solver = {"J": 20} | solver
    if "Lambda" in solver:
        # Bounded blocks diffuse in their transformed variable, which has no unit.
        solver["Lambda"] = [0.1 * a[0] ** 2, 0.1, 0.1, 0.1]
    config = {
        "seed": seed,
        "prior": {
            "a": {"kind": "normal", "mean": 2 * a[0], "std": a[0]},
            "b": {"kind": "lognormal", "median": a[1], "sigma": 0.5},
            "c": {"kind": "uniform", "low": 0, "high": a[2]},
            "e": {"kind": "truncated_normal", "mean": 0, "std": a[3], "low": 0},
        },
        "data": {"values": b * model(np.array([[2.5, 0.7, 0.4, 0.3]]))[0]},
        "noise": {"std": 0.1 * b},
        "solver": solver,
        "stop": steps(3),
        "execution": {"max_failures": 1},
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is ignored")
        return invert(config, lambda U: b * model(U / a))


@pytest.mark.parametrize("solver", SOLVERS)
@settings(max_examples=10)
@given(st.tuples(*[exponents] * 4), st.tuples(*[exponents] * 5), st.integers(0, 5))
def test_a_change_of_units_only_rescales_the_answer(solver, of_parameters, of_data, seed):
    a, b = 10.0 ** np.array(of_parameters), 10.0 ** np.array(of_data)
    plain, scaled = solve(solver, np.ones(4), np.ones(5), seed), solve(solver, a, b, seed)
    np.testing.assert_allclose(scaled.ensemble / a, plain.ensemble, rtol=1e-7, atol=1e-7)
    for name in ("misfit", "step", "spectral_radius"):
        np.testing.assert_allclose(scaled.diagnostics[name], plain.diagnostics[name], rtol=1e-7)
