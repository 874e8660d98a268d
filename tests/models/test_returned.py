import pickle
import subprocess
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import kenkf
from kenkf.building.plan import make_plan
from kenkf.config.source import Source
from kenkf.errors import EvaluationError, InputError
from tests.helpers import KENKF

T = np.array([1.0, 2, 3])
FINE = np.linspace(0, 4, 6)
BOTH = [1, -1, 2, -2, 3, -3]


@pytest.fixture
def config(tmp_path):
    (tmp_path / "data.csv").write_text("t,hare,lynx\n1,2,-2\n2,4,-4\n3,6,-6\n")

    def make(function, data=None, **keys):
        return {
            "model": {"kind": "python", "function": function, **keys},
            "prior": {"a": {"kind": "normal"}},
            "data": data or {"file": tmp_path / "data.csv", "column": ["hare", "lynx"]},
            "noise": {"std": 0.1},
            "solver": {"method": "least_squares"},
        }

    return make


def model_of(config):
    return make_plan(Source.of(config)).model


@pytest.mark.parametrize(
    ("function", "keys"),
    [
        (lambda a: np.stack([a * T, -a * T], axis=-1), {}),
        (lambda a: a * T * (1 - 1j), {}),
        (lambda a: {"lynx": -a * T, "steps": 7, "hare": a * T}, {}),
        (lambda a: {"H": a * T, "L": -a * T}, {"column": {"lynx": "L", "hare": "H"}}),
        (lambda a: {"t": FINE, "hare": a * FINE, "lynx": -a * FINE}, {"match": ["t"]}),
        (lambda a: {0: FINE, 1: a * FINE, 2: -a * FINE}, {"match": {"t": 0}, "column": [1, 2]}),
    ],
)
def test_several_columns_come_in_any_of_their_forms(config, function, keys):
    assert_allclose(model_of(config(function, **keys))(np.ones(1)), BOTH)
    for members in (np.ones((1, 1)), np.arange(3.0)[:, None]):
        together = model_of(config(function, vectorized=True, **keys))(members)
        assert_allclose(together, members * BOTH)


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame,
        lambda frame: frame.set_index("t"),
        lambda frame: frame.to_records(index=False),
        lambda frame: xr.Dataset.from_dataframe(frame.set_index("t")),
    ],
    ids=["frame", "index", "records", "xarray"],
)
def test_a_data_frame_is_matched(config, convert):
    def function(a):
        return convert(pd.DataFrame({"lynx": -a * FINE, "hare": a * FINE, "t": FINE})[::-1])

    assert_allclose(model_of(config(function, match="t"))(np.ones(1)), BOTH)


@pytest.mark.parametrize(
    ("function", "keys", "message"),
    [
        (lambda a: (T, -T), {}, r"shape \(2, 3\), not \(3, 2\).*Transpose"),
        (lambda a: np.concatenate([T, -T]), {}, r"shape \(6,\), not \(3, 2\).*hare, lynx"),
        (lambda a: {"hare": T}, {}, "nothing gives 'lynx'"),
        (lambda a: {"u": T, "v": T}, {}, r"one for each of hare, lynx with `column` \(u, v\)"),
        (lambda a: {"t": T, "hare": T, "lynx": T[1:]}, {}, r"'lynx' has the shape \(2,\)"),
        (lambda a: T, {"match": ["t"]}, "must return a mapping or a data frame"),
        (lambda a: T * 1j, {"data": {"values": [1, 2, 3]}}, "complex numbers. They need two col"),
        (lambda a: np.ones((3, 2)), {"data": {"values": np.ones((2, 3))}}, "grid. Transpose"),
    ],
)
def test_outputs_that_could_be_misread_are_refused(config, function, keys, message):
    with pytest.raises(EvaluationError, match=message):
        model_of(config(function, **keys))(np.ones(1))


def test_a_grid_may_have_holes(config, tmp_path):
    grid = np.arange(6.0).reshape(2, 3)
    data = {"values": np.ma.masked_equal(2 * grid, 4)}
    run = kenkf.run(config(lambda a: a * grid, data), tmp_path / "run")
    assert run.summary["parameters"]["a"]["mean"] == pytest.approx(2)


def test_a_run_warns_once_of_other_times_than_the_datas(config, tmp_path):
    shifted = config(lambda a: {"t": T - 1, "hare": a * T, "lynx": -a * T})
    with pytest.warns(UserWarning, match="both have 't'"):
        summary = kenkf.run(shifted, tmp_path / "run").summary
    assert [concern["code"] for concern in summary["concerns"]].count("unmatched_column") == 1


def line(a, slope):
    return a * slope * np.stack([T, -T], axis=-1)


def test_a_function_itself_resumes_in_its_process_and_a_change_in_it_is_noticed(config, tmp_path):
    short = {"stop.max_iterations": 0}
    for name, slope in (("same", 1), ("mended", 2)):
        kenkf.run(config(partial(line, slope=slope)), tmp_path / name, overrides=short)
    longer = {"stop.max_iterations": 50}
    same = kenkf.resume(tmp_path / "same", overrides=longer).summary
    assert same["parameters"]["a"]["mean"] == pytest.approx(2)
    mending = longer | {"model.function": partial(line, slope=2.001)}
    mended = kenkf.resume(tmp_path / "mended", overrides=mending).summary
    changed = ["model_changed" in [c["code"] for c in run["concerns"]] for run in (same, mended)]
    assert changed == [False, True]


def test_a_change_in_what_a_function_names_is_noticed(config, tmp_path):
    settings = {"slope": 1}
    given = config(lambda a: line(a, settings["slope"]))
    kenkf.run(given, tmp_path / "run", overrides={"stop.max_iterations": 0})
    settings["slope"] = 1.001
    with pytest.warns(UserWarning, match="The model changed"):
        kenkf.resume(tmp_path / "run", overrides={"stop.max_iterations": 50})


def test_only_the_models_function_may_be_one(config):
    with pytest.raises(InputError, match=r"model\.options\.function"):
        model_of(config(line, options={"function": np.exp}))
    source = pickle.loads(pickle.dumps(Source.of(config(line, options={"slope": 1}))))
    assert_allclose(make_plan(source).model(np.ones(1)), BOTH)


@pytest.mark.slow
def test_a_function_reaches_workers_and_another_process_says_how_to_go_on(config, tmp_path):
    slope = 4
    given = config(lambda a: line(a, slope)) | {"execution": {"kind": "processes", "workers": 2}}
    run = kenkf.run(given, tmp_path / "run")
    assert run.summary["parameters"]["a"]["mean"] == pytest.approx(0.5)
    kenkf.run(config(lambda a: line(a, 1)), tmp_path / "b", overrides={"stop.max_iterations": 0})
    command = [*KENKF, "resume", tmp_path / "b", "--set", "stop.max_iterations=9"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2
    assert "--set model.function=model.py:" in " ".join(done.stderr.split())


@pytest.mark.slow
def test_functions_may_be_swept_in_other_processes(config, tmp_path):
    functions = [partial(line, slope=1), lambda a: line(a, 2)]
    given = config(functions[0]) | {"execution": {"kind": "processes", "workers": 2}}
    kenkf.sweep(given | {"sweep": {"model.function": functions}}, tmp_path / "sweep")
    runs = [kenkf.load(path.parent) for path in tmp_path.glob("sweep/*/summary.json")]
    assert sorted(run.summary["parameters"]["a"]["mean"] for run in runs) == pytest.approx([1, 2])
