import tracemalloc

import numpy as np
import pytest

import kenkf
from tests.problems import LinearGaussian, fixed, invert, one_step, steps

PROBLEM = LinearGaussian.random(3, 4)
UNPERTURBED = {"method": "enkf", "J": 40, "perturb": False, "step": fixed(1)}


def failing(rows, value=np.nan, column=1):
    def model(U):
        outputs = PROBLEM(U)
        outputs[rows, column] = value
        return outputs

    return model


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e30, -1e30, np.float32(1e30), 1e300])
def test_survivors_update_as_if_the_failed_were_not_there(value, tmp_path):
    first, second, inversion = one_step(PROBLEM.config(UNPERTURBED), failing(slice(10), value))
    np.save(tmp_path / "survivors.npy", first[10:])
    config = PROBLEM.config(UNPERTURBED | {"J": 30})
    config["prior"] = {"u": {"kind": "samples", "file": tmp_path / "survivors.npy"}}
    np.testing.assert_allclose(second[10:], one_step(config, PROBLEM)[1], atol=1e-12)
    assert inversion.summary["failed_evaluations"] == 10
    assert inversion.summary["first_error"].startswith("output 1 is")


def test_replacements_have_the_survivors_mean_and_covariance():
    second = one_step(PROBLEM.config(UNPERTURBED | {"J": 40_000}), failing(slice(15_000)))[1]
    new, old = second[:15_000], second[15_000:]
    root = np.linalg.cholesky(np.cov(old.T))
    whitened = np.linalg.solve(root, (new - old.mean(axis=0)).T)
    assert np.abs(whitened @ whitened.T / 15_000 - np.eye(3)).max() < 0.05


def test_no_failed_member_is_part_of_the_result():
    def model(U):
        return np.where(U[:, :1] > np.quantile(U[:, 0], 0.8), np.nan, PROBLEM(U))

    _, second, inversion = one_step(PROBLEM.config(UNPERTURBED), model)
    inversion.tell(model(second))
    assert inversion.ensemble.shape == (40, 3)
    assert inversion.ensemble[:, 0].max() <= np.quantile(second[:, 0], 0.8)
    np.testing.assert_allclose(inversion.mean, inversion.ensemble.mean(axis=0))
    assert any("16 of 80 evaluations failed" in text for text in inversion.summary["warnings"])


@pytest.mark.parametrize(("limit", "allowed"), [(0.5, 20), (0, 0), (1, 38)])
def test_one_failure_over_the_limit_is_refused_and_can_be_told_again(limit, allowed):
    inversion = kenkf.Inversion(PROBLEM.config(UNPERTURBED, execution={"max_failures": limit}))
    members = inversion.ask()
    with pytest.raises(kenkf.RunError, match=f"{allowed + 1} of 40 members failed"):
        inversion.tell(failing(slice(allowed + 1))(members))
    np.testing.assert_array_equal(inversion.ask(), members)
    inversion.tell(failing(slice(allowed))(members))
    assert inversion.diagnostics["failed"].tolist() == [allowed]


def test_an_output_that_is_always_nan_is_named():
    with pytest.raises(kenkf.RunError, match=r"Output 2 .* for every member"):
        one_step(PROBLEM.config(UNPERTURBED), failing(slice(None), column=2))


def test_data_as_large_as_the_failure_flag_are_data():
    config = PROBLEM.config(UNPERTURBED)
    config["data"], config["noise"] = (
        {"values": 1e33 * PROBLEM.y},
        {"covariance": 1e66 * PROBLEM.noise},
    )
    scaled = invert(config, lambda U: 1e33 * PROBLEM(U))
    np.testing.assert_allclose(scaled.mean, invert(PROBLEM.config(UNPERTURBED), PROBLEM).mean)


@pytest.mark.parametrize("shape", [(40,), (40, 1), (40, 5), (4, 40), (39, 4), (4,), ()])
def test_outputs_of_the_wrong_shape_are_never_broadcast(shape):
    with pytest.raises(kenkf.InputError, match=r"need \(40, 4\)"):
        kenkf.Inversion(PROBLEM.config(UNPERTURBED)).tell(np.ones(shape))


def test_a_model_that_ignores_its_input_is_told_so():
    with pytest.raises(kenkf.RunError, match="outputs have no spread"):
        one_step(PROBLEM.config({}), lambda U: np.tile([0.1, 1 / 3, 7e8, 0], (len(U), 1)))


def test_changing_what_was_asked_or_told_does_not_reach_the_ensemble():
    def vandal(U):
        outputs = PROBLEM(U)
        U[:] = 0
        return outputs

    config = PROBLEM.config({"J": 9}, steps(3))
    np.testing.assert_array_equal(invert(config, vandal).ensemble, invert(config, PROBLEM).ensemble)


@pytest.mark.parametrize("method", ["kinetic", "enkf", "etki"])
@pytest.mark.parametrize(
    "still", [{"kind": "fixed", "value": 7}, {"kind": "normal", "mean": 7, "std": 0}]
)
def test_constant_outputs_and_parameters_change_nothing(method, still):
    solver = {"method": method, "J": 30, "step": fixed(0.01)}
    solver |= {} if method == "etki" else {"perturb": False}
    config = PROBLEM.config(solver, steps(3)) | {"noise": {"std": 0.5}}
    plain = invert(config, PROBLEM).ensemble
    config["prior"] = {"still": still, **config["prior"]}
    config["data"] = {"values": [*PROBLEM.y, 5.0]}
    padded = invert(config, lambda U: np.c_[PROBLEM(U[:, 1:]), np.full(len(U), 4.1)]).ensemble
    np.testing.assert_allclose(padded, np.c_[np.full(30, 7), plain], atol=1e-10)


@pytest.mark.parametrize("solver", [{}, {"M": 5}, {"method": "enkf"}, {"method": "etki"}])
def test_200000_observations_need_no_square_array(solver):
    """A K by K array would be 320 GB; the outputs are 32 MB."""
    x = np.linspace(0, 1, 200_000)
    inversion = kenkf.Inversion(
        {
            "prior": {"u": {"kind": "normal", "size": 2}},
            "data": {"values": 1 + 2 * x},
            "noise": {"std": 1},
            "solver": {"J": 20, **solver},
        }
    )
    members = inversion.ask()
    outputs = members[:, :1] + members[:, 1:] * x
    tracemalloc.start()
    inversion.tell(outputs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * outputs.nbytes
