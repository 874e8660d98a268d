import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
from typer.testing import CliRunner

import kenkf
from kenkf.building.plan import make_plan
from kenkf.cli.app import app
from kenkf.config.source import Source
from kenkf.driving.examples import examples
from tests.helpers import CONFIGS, KENKF, kenkf_process

PUMPING = CONFIGS / "pumping_test.yaml"
COMMANDS = ["run", "sweep", "report", "resume", "moments", "check", "init", "schema"]


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def strict_json(text):
    def refuse(constant):
        raise ValueError(constant)

    return json.loads(text, parse_constant=refuse)


def test_a_run_says_why_it_stopped_what_it_found_and_where_it_is(tmp_path):
    result = kenkf_process("run", PUMPING, "--out", tmp_path / "a b")
    k = np.median(kenkf.load(tmp_path / "a b").ensemble[:, 0])
    assert result.returncode == 0
    for words in ("reached the posterior", f"{k:.2f}", f"kenkf report '{tmp_path}/a b'"):
        assert words in result.stdout
    assert "iteration 1  misfit" in result.stderr
    assert "\x1b" not in result.stderr + result.stdout


def test_on_a_terminal_progress_is_one_live_line_and_stays_out_of_the_json(tmp_path):
    screen, terminal = pty.openpty()
    command = [*KENKF, "run", PUMPING, "--json", "--out", tmp_path]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=environment) as run:
        os.close(terminal)
        shown = b""
        # Linux ends a terminal's output with an error.
        with suppress(OSError), os.fdopen(screen, "rb", buffering=0) as reader:
            while part := reader.read(4096):
                shown += part
        summary = strict_json(run.stdout.read())
    assert f"iteration {summary['iterations']}  misfit".encode() in shown
    assert b"\x1b[2K" in shown


def fit_directly(folder, prior, values, noise, matrix):
    config = {
        "model": {"kind": "matrix", "values": matrix},
        "prior": {"f": {"kind": "normal", **prior}},
        "data": {"values": values},
        "noise": {"std": noise},
        "solver": {"method": "least_squares"},
    }
    (folder / "config.yaml").write_text(json.dumps(config))
    return invoke("run", folder / "config.yaml", "--out", folder / "run").stdout


def test_a_run_prints_the_digits_that_its_spread_resolves(tmp_path):
    shown = fit_directly(tmp_path, {"mean": 1234567}, [1234567.891234], 1e-5, [[1]])
    assert ["f", "1234567.891234", "1.0e-05"] in [line.split()[:3] for line in shown.splitlines()]


def test_the_range_of_a_long_block_leaves_out_what_has_no_standard_error(tmp_path):
    seen = np.eye(13)[:12].tolist()
    shown = fit_directly(tmp_path, {"size": 13}, [0.5] * 12, [0.1] * 11 + [0.2], seen)
    assert "0 to 0.5 0.1 to 0.2" in " ".join(shown.split())


def test_json_is_the_stored_summary(tmp_path):
    result = invoke(
        "run", PUMPING, "--json", "--out", tmp_path, "--set", "solver={method: enkf, J: 20}"
    )
    assert strict_json(result.stdout) == strict_json((tmp_path / "summary.json").read_text())


def test_divergence_exits_1_with_advice_and_strict_json(tmp_path):
    sets = ["--set", "solver.M=10", "--set", "solver.guard=false"]
    result = invoke("run", CONFIGS / "elliptic_constant.yaml", *sets, "--out", tmp_path, "--json")
    assert result.exit_code == 1
    assert strict_json(result.stdout)["stop_reason"] == "diverged"
    assert "solver.guard" in result.stderr


@pytest.mark.parametrize(
    "arguments",
    [
        ["run", "absent.yaml"],
        ["run", "."],
        ["run", PUMPING, "--set", "solver.j=5"],
        ["run", PUMPING, "--set", "model=null"],
        ["run", PUMPING, "--out", PUMPING],
        ["run", CONFIGS / "pumping_test.csv"],
        ["sweep", PUMPING, "--J", "5,x"],
        ["sweep", PUMPING, "--over", "solver.J"],
        ["resume", "."],
        ["check", PUMPING, "--set", "data.column=depth"],
        ["init", "pumping"],
    ],
)
def test_bad_input_exits_2_with_a_message_and_writes_nothing(tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    result = invoke(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert result.stderr.startswith("Error: ")
    assert not list(tmp_path.iterdir())


def test_check_evaluates_the_model_exactly_once(tmp_path):
    (tmp_path / "m.py").write_text("def f(a):\n    print('called')\n    return [a, 2 * a]\n")
    (tmp_path / "c.yaml").write_text(
        "model: {kind: python, function: 'm.py:f'}\nprior: {a: {kind: normal, mean: 1}}\n"
        "data: {values: [1, 5]}\nnoise: {std: 1}\n"
    )
    result = invoke("check", tmp_path / "c.yaml")
    assert (result.exit_code, result.stderr) == (0, "called\n")
    assert "misfit is 9" in result.stdout
    result = invoke("check", tmp_path / "c.yaml", "--set", "data.values=[1,2,3]")
    assert result.exit_code == 1
    assert "2 values, but the data have 3" in result.stderr


def test_names_stay_text_in_the_terminal(tmp_path):
    name = "[red]<script>$x_$[/red]"
    config = {
        "model": {"kind": "matrix", "values": [[1]]},
        "prior": {name: {"kind": "normal"}},
        "data": {"values": [1]},
        "noise": {"std": 0.1},
    }
    (tmp_path / "c.yaml").write_text(json.dumps(config))
    result = invoke("run", tmp_path / "c.yaml", "--out", tmp_path / "\x1b[2J")
    assert name in result.stdout
    assert "\x1b" not in result.output


@pytest.mark.parametrize("name", examples())
def test_each_example_is_copied_whole_and_only_once(tmp_path, name):
    assert invoke("init", name, tmp_path).exit_code == 0
    assert make_plan(Source.of(tmp_path / f"{name}.yaml")).model is not None
    (tmp_path / f"{name}.yaml").write_text("mine")
    assert invoke("init", name, tmp_path).exit_code == 2
    assert (tmp_path / f"{name}.yaml").read_text() == "mine"


def test_init_lists_every_config():
    listed = invoke("init").stdout
    assert all(path.stem in listed for path in CONFIGS.glob("*.yaml"))


def test_the_schema_describes_every_key_and_takes_every_example():
    import jsonschema

    schema = strict_json(invoke("schema").stdout)
    for section in [schema, *schema["$defs"].values()]:
        assert all(key.get("description") for key in section.get("properties", {}).values())
    validator = jsonschema.Draft202012Validator(schema)
    validator.check_schema(schema)
    for path in CONFIGS.glob("*.yaml"):
        validator.validate(Source.of(path).data)
    for wrong in ({"solver.j": 5}, {"solver.J": 1}, {"solver.method": "newton"}):
        assert not validator.is_valid(Source.of(PUMPING).overridden(wrong).data)


@pytest.mark.parametrize("name", COMMANDS)
def test_each_commands_help_has_an_example(name):
    assert f"Example: kenkf {name}" in invoke(name, "--help").stdout


def test_the_version_is_printed_without_loading_a_heavy_library():
    code = "import sys, kenkf.cli; print({'numpy', 'pydantic', 'h5py', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
    assert invoke("--version").stdout == f"kenkf {kenkf.__version__}\n"
