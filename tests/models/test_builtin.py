import numpy as np
import pytest
from pydantic import ValidationError
from scipy import sparse
from scipy.integrate import solve_bvp
from threadpoolctl import threadpool_limits

from kenkf.errors import EvaluationError, InputError
from kenkf.problem.layout import interior_points
from kenkf.tables import read_table
from tests.models.building import build, section


def elliptic(points):
    return build({"u": points}, kind="elliptic", points=points)


def manufactured_error(points):
    x = interior_points(points)
    p = np.exp(x) * np.sin(x)
    u = p - 2 * np.exp(x) * np.cos(x)
    return np.abs(elliptic(points)(u[None])[0] - p).max()


def test_elliptic_converges_at_second_order():
    errors = [manufactured_error(points) for points in (31, 63, 127, 255)]
    np.testing.assert_allclose(-np.diff(np.log2(errors)), 2, atol=0.01)


def test_elliptic_is_still_accurate_at_a_million_points():
    assert manufactured_error(10**6) < 1e-10


@pytest.mark.parametrize("points", [1, 2, 32, 40, 64, 300])
def test_elliptic_solves_the_difference_equations(points):
    h = np.pi / (points + 1)
    matrix = (2 + h**2) * np.eye(points) - np.eye(points, k=1) - np.eye(points, k=-1)
    u = np.random.default_rng(0).normal(size=(600, points))
    np.testing.assert_allclose(elliptic(points)(u) @ matrix / h**2, u, atol=1e-13 / h**2)


def test_nonlinear_elliptic_solves_its_boundary_value_problem(tmp_path):
    (tmp_path / "at.txt").write_text("0.1\n0.6\n1\n")
    model = build({"a": 1, "b": 1}, tmp_path, kind="nonlinear_elliptic", at={"file": "at.txt"})
    solved = solve_bvp(
        lambda x, p: np.array([p[1] / np.exp(-2.0), -np.ones_like(x)]),
        lambda left, right: np.array([left[0], right[0] - 100]),
        np.linspace(0, 1, 5),
        np.zeros((2, 5)),
    )
    np.testing.assert_allclose(model(np.array([[-2.0, 100]]))[0], solved.sol([0.1, 0.6, 1])[0])


def test_a_prior_of_the_wrong_size_is_refused_with_both_sizes():
    with pytest.raises(InputError, match=r"takes 256 parameters.*prior has 3"):
        build({"u": 3}, kind="elliptic")


@pytest.mark.parametrize("source", ["values", "g.csv", "g.npy", "g.npz"])
def test_a_matrix_is_the_same_from_every_source(tmp_path, source):
    matrix = np.array([[1.0, 0, 2], [0, -3, 0.5]])
    (tmp_path / "g.csv").write_text("1, 0, 2\n0, -3, 0.5\n")
    np.save(tmp_path / "g.npy", matrix)
    sparse.save_npz(tmp_path / "g.npz", sparse.coo_array(matrix))
    keys = {"values": matrix.tolist()} if source == "values" else {"file": source}
    assert section(tmp_path, kind="matrix", **keys).domain().size == 3
    model = build({"u": 3}, tmp_path, kind="matrix", **keys)
    np.testing.assert_array_equal(model(np.array([[1.0, 2, 4]])), [[9, -4]])


def test_a_dense_npz_is_refused_with_advice(tmp_path):
    np.savez(tmp_path / "g.npz", np.eye(2))
    with pytest.raises(InputError, match=r"numpy\.save") as caught:
        build({"u": 2}, tmp_path, kind="matrix", file="g.npz")
    assert caught.value.key == "file"


@pytest.mark.parametrize(("members", "outputs"), [(700, 90), (90, 700)])
def test_a_matrix_gives_the_same_bits_on_any_number_of_threads(tmp_path, members, outputs):
    rng = np.random.default_rng(0)
    matrix, u = rng.normal(size=(outputs, 500)), rng.normal(size=(members, 500))
    np.save(tmp_path / "g.npy", matrix)
    model = build({"u": 500}, tmp_path, kind="matrix", file="g.npy")
    with threadpool_limits(1):
        alone = model(u)
    with threadpool_limits(2):
        np.testing.assert_array_equal(model(u), alone)
    np.testing.assert_allclose(alone, u @ matrix.T, atol=1e-11)


@pytest.fixture
def table(tmp_path):
    (tmp_path / "data.csv").write_text("Time,E,y\n1,7,5\n2,7,6\n,7,\n")
    return read_table(tmp_path / "data.csv")


def test_a_formula_joins_parameters_columns_and_constants(table):
    model = build(
        {"a": None, "b": 2},
        table=table,
        kind="formula",
        formula="a*time + b[1]*w + c*log(e)",
        constants={"c": 100, "w": [1, 2, 3]},
    )
    outputs = model(np.array([[1.0, 0, 10], [2, 0, 20]]))
    np.testing.assert_array_equal(outputs, [[111, 122, np.nan], [122, 144, np.nan]])


@pytest.mark.parametrize(
    ("formula", "constants", "message"),
    [
        ("alpha*Tine", {}, "Did you mean 'Time'"),
        ("alpha*y", {"y": 1}, "both a constant and a data column"),
        ("alpha", {"alpha": 1}, "both a parameter and a constant"),
        ("alpha*y*w", {"w": [1, 2]}, "2 and 3"),
    ],
)
def test_a_formula_with_doubtful_names_or_lengths_is_refused(table, formula, constants, message):
    with pytest.raises(InputError, match=message):
        build({"alpha": None}, table=table, kind="formula", formula=formula, constants=constants)


def test_darcy_matches_the_published_test_vectors(reference_data):
    model, folder = build({"a": 64}, kind="darcy"), reference_data / "aristoff_bangerth" / "testing"
    for case in range(10):
        outputs = model(np.loadtxt(folder / f"input.{case}.txt").ravel())
        expected = np.loadtxt(folder / f"output.{case}.z.txt").ravel()
        np.testing.assert_allclose(outputs, expected, rtol=1e-9)


def test_darcy_converges_to_the_series_solution_at_second_order():
    odd = np.arange(1, 40, 2)
    series = (-1.0) ** (odd // 2) / (odd**3 * np.cosh(odd * np.pi / 2))
    centre = (1 / 8 - 4 / np.pi**3 * series.sum()) * 10 / 2
    models = [build({"a": 1}, kind="darcy", cells=1, mesh=n, sensors=1) for n in (2, 16, 32)]
    errors = [abs(model(np.array([2.0]))[0] - centre) for model in models]
    assert errors[0] > errors[1] == pytest.approx(4 * errors[2], rel=0.01)


def test_darcy_pressure_peaks_where_the_coefficient_is_low():
    keys = {"kind": "darcy", "cells": 4, "mesh": 8, "sensors": 7}
    model, a = build({"a": 16}, **keys), np.ones(16)
    cells = section(**keys).domain().coordinates
    a[(cells[:, 0] > 0.5) & (cells[:, 1] < 0.5)] = 1e-3
    assert model.output_coordinates[model(a).argmax()].tolist() == [0.75, 0.25]


def test_darcy_fails_a_member_that_is_not_positive():
    with pytest.raises(EvaluationError, match="is 0 in cell 2"):
        build({"a": 4}, kind="darcy", cells=2)(np.array([1.0, 1, 0, 1]))


@pytest.mark.parametrize("keys", [{"kind": "darcy", "mesh": 30}, {"kind": "matrix"}])
def test_sections_that_describe_no_model_are_refused(keys):
    with pytest.raises(ValidationError, match=r"multiple of|either"):
        section(**keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"kind": "matrix", "file": "g.csv", "delimiter": ";"},
        {"kind": "formula", "formula": "a*w", "constants": {"w": {"file": "w.csv"}}},
        {"kind": "python", "function": "model.py:run", "options": {"none": None}},
        {"kind": "python", "function": "model:run"},
        {"kind": "command", "command": ["./run", "{config_dir}/model.py", 3], "output": "y"},
        {"kind": "command", "command": ["sh"], "templates": {"in.txt": "in"}, "output": "y"},
    ],
)
def test_a_dumped_section_means_the_same_from_another_folder(tmp_path, keys):
    (tmp_path / "model.py").write_text("run = 1")
    first = section(tmp_path, **keys)
    again = section("/elsewhere", **first.model_dump(mode="json", exclude_none=True))
    assert again == first
    assert {file.parent for file in again.files()} == {tmp_path}
