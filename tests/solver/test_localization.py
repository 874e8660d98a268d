import tracemalloc

import numpy as np
import pytest

import kenkf
from tests.problems import fixed, invert, one_step


def sensed_field(seed, side=64, sensors=200, length=0.1, std=0.1):
    """A config without `solver`, the model, and the true field, which is drawn from the prior."""
    config = {
        "seed": seed,
        "prior": {"u": {"kind": "matern", "shape": [side, side], "length": length}},
        "data": {"values": [0]},
        "noise": {"std": std},
    }
    truth = kenkf.Inversion(config | {"seed": seed + 1000, "solver": {"J": 2}}).ask()[0]
    rng = np.random.default_rng(seed)
    cells = rng.choice(side * side, sensors, replace=False)
    config["data"] = {"values": truth[cells] + std * rng.normal(size=sensors)}
    points = (np.c_[cells % side, cells // side] + 0.5) / side
    return config, lambda U: U[:, cells], truth, points


def field_errors(seed):
    """The relative error of esmda with J = 50: plain, by correlation, and by distance."""
    config, model, truth, points = sensed_field(seed)
    by_distance = {"kind": "distance", "radius": 0.4, "output_coordinates": points}
    errors = []
    for localization in (None, "correlation", by_distance):
        solver = {"method": "esmda", "J": 50, "localization": localization}
        mean = invert(config | {"solver": solver}, model).mean
        errors.append(np.linalg.norm(mean - truth) / np.linalg.norm(truth))
    return errors


def test_localization_lowers_the_error_of_a_small_ensemble_on_a_large_field():
    plain, by_correlation, by_distance = field_errors(0)
    assert max(by_correlation, by_distance) < 0.8 * plain


def gaspari_cohn(r):
    """As published, for a half-width of 1."""
    if r <= 1:
        return 1 - 5 / 3 * r**2 + 5 / 8 * r**3 + r**4 / 2 - r**5 / 4
    if r < 2:
        return 4 - 5 * r + 5 / 3 * r**2 + 5 / 8 * r**3 - r**4 / 2 + r**5 / 12 - 2 / (3 * r)
    return 0.0


@pytest.mark.parametrize("kind", ["correlation", "distance"])
def test_the_tiles_add_up_to_the_tapered_textbook_gain(kind):
    config, model, _, points = sensed_field(0, side=20, sensors=300)
    config["prior"]["level"] = {"kind": "normal"}
    localization = {"kind": kind, "radius": 0.3, "output_coordinates": points}
    solver = {"method": "enkf", "J": 12, "perturb": False, "step": fixed(1)}
    first, second, _ = one_step(config | {"solver": solver | {"localization": localization}}, model)
    joint = np.cov(np.c_[model(first), first].T, bias=True)
    gain = np.linalg.solve(joint[:300, :300] + 0.01 * np.eye(300), joint[:300, 300:])
    if kind == "distance":
        cells = (np.c_[np.arange(400) % 20, np.arange(400) // 20] + 0.5) / 20
        distance = np.linalg.norm(points[:, None] - cells, axis=2)
        taper = np.c_[np.vectorize(gaspari_cohn)(distance / 0.15), np.ones(300)]
    else:
        rho = np.corrcoef(np.c_[model(first), first].T)[:300, 300:].clip(-1 + 1e-15, 1 - 1e-15)
        t = rho * np.sqrt(10 / (1 - rho**2))
        taper = t**4 / (t**4 + 81)
    expected = first + (config["data"]["values"] - model(first)) @ (gain * taper)
    np.testing.assert_allclose(second, expected, atol=1e-9)


def test_no_array_of_d_by_K_is_held():
    config = {
        "prior": {"u": {"kind": "normal", "size": 6000}},
        "data": {"values": np.zeros(6000)},
        "noise": {"std": 1},
        "solver": {"method": "enkf", "J": 10, "localization": "correlation"},
    }
    tracemalloc.start()
    one_step(config, np.sin)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 6000 * 6000 / 2


def test_distance_without_coordinates_says_what_to_give():
    config = sensed_field(0, side=4, sensors=3)[0]
    with pytest.raises(kenkf.InputError, match="give output_coordinates"):
        kenkf.Inversion(config | {"solver": {"method": "esmda", "localization": {"radius": 1}}})
