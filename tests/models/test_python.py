import os
import pickle
import shutil
import sys

import numpy as np
import pytest

from kenkf.errors import EvaluationError, InputError
from kenkf.executors import open_executor
from kenkf.tables import read_table
from tests.models.building import build, section

ONE = np.array([1.0])


def model_of(folder, text, blocks=None, function="model.py:run", **keys):
    folder.mkdir(exist_ok=True)
    (folder / "model.py").write_text(text)
    return build(blocks or {"a": None}, folder, kind="python", function=function, **keys)


@pytest.mark.parametrize("vectorized", [False, True])
def test_plain_numpy_code_works_in_both_modes_and_harms_no_argument(tmp_path, vectorized):
    (tmp_path / "data.csv").write_text("t,y\n1,0\n2,0\n")
    text = "def run(a, b, t, shifts):\n b *= a; t += shifts.pop(); return b + t"
    model = model_of(
        tmp_path,
        text,
        {"a": None, "b": 2},
        table=read_table(tmp_path / "data.csv"),
        inputs=["t"],
        options={"shifts": [10]},
        vectorized=vectorized,
    )
    member = np.array([2.0, 3, 4])
    for _ in range(2):
        assert model(member[None] if vectorized else member).ravel().tolist() == [17, 20]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return 1 / 0", r"ZeroDivisionError: division by zero \(.*model\.py, line 3\)"),
        ("np.linalg.inv([[0]])", r"LinAlgError: Singular matrix \(.*model\.py, line 3\)"),
        ("raise SystemExit(3)", r"SystemExit: 3 \(.*model\.py, line 3\)"),
        ("pass", "returned None"),
        ("return [1, 2j]", "complex"),
        ("return [1, None]", r"not \[1, None\]"),
        ("return [[1], [2, 3]]", r"not \[\[1\], \[2, 3\]\]"),
        ("return ['1', '2']", r"not \['1', '2'\]"),
        ("return {'y': 1}", "not {'y': 1}"),
    ],
)
def test_a_failure_says_what_and_where(tmp_path, body, message):
    model = model_of(tmp_path, f"import numpy as np\ndef run(a):\n {body}")
    with pytest.raises(EvaluationError, match=message):
        model(ONE)


def test_masked_outputs_are_not_taken_for_numbers(tmp_path):
    model = model_of(tmp_path, "import numpy as np\ndef run(a): return np.ma.log([a, -1])")
    np.testing.assert_array_equal(model(ONE), [0, np.nan])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("def runs(rate): ...", "Did you mean 'runs'"),
        ("def run(rates): ...", "no keyword 'rate'.*Did you mean 'rates'"),
        ("def run(rate, t): ...", "needs 't'"),
        ("run = 3", "not a function"),
        ("\ndef run(rate:", r"SyntaxError.*model\.py, line 2"),
        ("import no_such_module", r"ModuleNotFoundError.*model\.py, line 1"),
        ("raise SystemExit", "SystemExit"),
    ],
)
def test_a_function_that_cannot_be_called_is_refused_at_once(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as caught:
        model_of(tmp_path, text, {"rate": None})
    assert caught.value.key == "function"


def test_two_models_with_the_same_file_names_stay_apart(tmp_path):
    models = []
    for number in (1, 2):
        folder = tmp_path / str(number)
        folder.mkdir()
        (folder / "early.py").write_text(f"value = {number}")
        (folder / "late.py").write_text(f"value = {10 * number}")
        text = "import early\ndef run(a):\n import late\n return [early.value, late.value]"
        models.append(model_of(folder, text))
    assert [model(ONE).tolist() for model in models * 2] == [[1, 10], [2, 20]] * 2


def test_an_edit_is_seen_by_the_next_model_but_not_by_a_running_one(tmp_path):
    helper, text = tmp_path / "helper.py", "from helper import value\ndef run(a): return value"
    helper.write_text("value = 1")
    stamp = helper.stat().st_mtime_ns
    old = model_of(tmp_path, text)
    helper.write_text("value = 2")
    os.utime(helper, ns=(stamp, stamp))
    assert model_of(tmp_path, text)(ONE) == 2
    assert pickle.loads(pickle.dumps(old))(ONE) == 1


def test_the_files_reach_a_worker_that_lacks_the_folder(tmp_path):
    folder = tmp_path / "project"
    (folder / "physics" / "laws").mkdir(parents=True)
    (folder / "physics" / "__init__.py").write_text("from .laws import flow")
    (folder / "physics" / "laws" / "flow.py").write_text("from ..units import metre")
    (folder / "physics" / "units.py").write_text(
        "import threading\nlock = threading.Lock()\nmetre = 7"
    )
    model = model_of(folder, "def run(a):\n import physics\n return a * physics.flow.metre")
    assert len(section(folder, kind="python", function="model.py:run").files()) == 4
    shutil.rmtree(folder)
    with open_executor(model, 1, kind="processes", workers=1) as executor:
        (piece,) = executor.evaluate(np.array([[2.0]]))
    assert (piece.errors, piece.outputs.tolist()) == ({}, [[14]])


def test_a_module_is_found_beside_the_config_or_installed(tmp_path):
    (tmp_path / "package").mkdir()
    (tmp_path / "package" / "other.py").write_text("value = 5")
    (tmp_path / "package" / "module.py").write_text("from .other import *\nrun = lambda a: value")
    assert build({"a": None}, tmp_path, kind="python", function="package.module:run")(ONE) == 5
    installed = build({"data": 3}, tmp_path, kind="python", function="statistics:median")
    assert installed(np.array([9.0, 1, 4])) == 4


@pytest.mark.parametrize("name", ["my-model.py", "math.py", "numpy.py"])
def test_a_file_may_have_any_name(tmp_path, name):
    (tmp_path / name).write_text("import math\nrun = lambda a: math.sqrt(4)")
    assert build({"a": None}, tmp_path, kind="python", function=f"{name}:run")(ONE) == 2
    assert sys.modules["numpy"] is np


def test_a_model_may_use_a_process_pool_of_its_own(tmp_path):
    text = """
import multiprocessing
def double(x): return 2 * x
def run(a):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.map_async(double, [a]).get(60)
"""
    with open_executor(model_of(tmp_path, text), 1, kind="processes", workers=1) as executor:
        assert next(executor.evaluate(ONE[None])).outputs == 2
