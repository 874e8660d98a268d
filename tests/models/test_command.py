import json
import sys

import numpy as np
import pytest
from pydantic import ValidationError

from kenkf.errors import EvaluationError, InputError
from kenkf.models.command.model import KEPT_FAILURES
from tests.models.building import build, section
from tests.processes import alive, lines_of, pids_in

ONE = np.array([1.0])


def script(folder, text, blocks=None, arguments=(), **keys):
    """A shell script as the model; its $0 is the config's folder."""
    command = ["sh", "-c", text, "{config_dir}", *arguments]
    keys = {"output": "out.txt"} | keys
    return build(blocks or {"a": None}, folder, kind="command", command=command, **keys)


def test_parameters_reach_the_file_the_template_and_the_arguments_exactly(tmp_path):
    (tmp_path / "in.tpl").write_bytes(b"\xb5 {{1, 2}} {{a}}\r\n{{ b }};{{ b[1] }}")
    model = script(
        tmp_path,
        'cp parameters.json deck/in "$0"; echo $1 > out.txt',
        {"a": None, "b": 2},
        arguments=["{{ a }}"],
        templates={"in.tpl": "deck/in"},
    )
    a = 1.0000001234567891
    assert model(np.array([a, 1e-300, -2])).tolist() == [a]
    assert json.loads((tmp_path / "parameters.json").read_text()) == {"a": a, "b": [1e-300, -2]}
    expected = b"\xb5 {{1, 2}} %a\r\n1e-300 -2.0;-2.0" % a
    assert (tmp_path / "in").read_bytes() == expected


def test_the_output_is_read_as_any_table_and_may_be_printed(tmp_path):
    text = "printf 'Result\\nt;head\\n1;2,5\\n2;NaN\\n'"
    model = script(tmp_path, text, output="stdout.txt", column="head", decimal=",")
    np.testing.assert_array_equal(model(ONE), [2.5, np.nan])


def test_only_a_script_without_its_first_line_is_told_to_add_one(tmp_path):
    program = tmp_path / "format.sh"
    program.write_text("echo 1 > out.txt\n")
    program.chmod(0o700)
    model = build({"a": None}, tmp_path, kind="command", command=[str(program)], output="out.txt")
    with pytest.raises(EvaluationError, match="needs a #! line"):
        model(ONE)
    program.unlink()
    with pytest.raises(EvaluationError, match=r"No such file or directory\.$"):
        model(ONE)


def test_arguments_meet_no_shell(tmp_path):
    model = script(tmp_path, "echo ${#1} > out.txt", arguments=["$HOME; *"])
    assert model(ONE) == 8


def test_a_few_failed_folders_are_kept_and_named_with_the_last_words(tmp_path):
    model = script(tmp_path, 'pwd >> "$0/folders"; echo negative depth >&2; exit 3')
    model.failure_folder = tmp_path / "failures"
    with pytest.raises(EvaluationError, match=r"(?s)code 3.*failures/1\n.*negative depth"):
        model(ONE)
    for _ in range(KEPT_FAILURES + 1):
        with pytest.raises(EvaluationError):
            model(ONE)
    assert len(list(model.failure_folder.glob("*/parameters.json"))) == KEPT_FAILURES
    assert not any((tmp_path / folder).exists() for folder in lines_of(tmp_path / "folders"))


def test_a_retry_starts_afresh_and_never_reads_an_old_output(tmp_path):
    text = (
        'echo >> "$0/calls"; [ -e "$0/failed" ] || { touch "$0/failed"; echo 1 > out.txt; exit 1; }'
    )
    with pytest.raises(EvaluationError, match=r"did not write out\.txt"):
        script(tmp_path, text, retries=2)(ONE)
    assert len(lines_of(tmp_path / "calls")) == 3


def test_a_retry_can_succeed(tmp_path):
    text = '[ -e "$0/failed" ] || { touch "$0/failed"; kill -KILL $$; }; echo 4 > out.txt'
    assert script(tmp_path, text, retries=1)(ONE) == 4


def test_no_child_outlives_a_finished_command_even_in_a_session_of_its_own(tmp_path):
    escape = "import subprocess as s; print(s.Popen(['sleep', '300'], start_new_session=True).pid)"
    text = 'env -i sleep 300 & echo $! > "$0/pids"; "$1" -Sc "$2" >> "$0/pids"; echo 1 > out.txt'
    assert script(tmp_path, text, arguments=[sys.executable, escape])(ONE) == 1
    assert [alive(pid) for pid in pids_in(tmp_path / "pids")] == [False, False]


def test_a_time_out_ends_even_a_command_that_ignores_sigterm(tmp_path):
    model = script(tmp_path, 'trap "" TERM; sleep 300 & echo $$ $! > "$0/pids"; wait', timeout=0.5)
    with pytest.raises(EvaluationError, match=r"timed out after 0\.5 s"):
        model(ONE)
    assert [alive(pid) for pid in pids_in(tmp_path / "pids")] == [False, False]


def test_a_template_may_be_the_program(tmp_path):
    (tmp_path / "run.tpl").write_text("#!/bin/sh\necho {{ a }}")
    (tmp_path / "run.tpl").chmod(0o755)
    keys = {"command": ["./run"], "templates": {"run.tpl": "run"}, "output": "stdout.txt"}
    assert build({"a": None}, tmp_path, kind="command", **keys)(ONE) == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"command": ["no-such-program"]}, "not on PATH"),
        ({"command": ["./in.tpl"]}, "not executable"),
        ({"command": ["sh run.sh"]}, "each argument"),
        ({"templates": {"in.tpl": "in"}}, r"in\.tpl, line 2: .*Did you mean 'rate'"),
        ({"templates": {"gone.tpl": "in"}}, r"cannot read .*gone\.tpl"),
    ],
)
def test_what_cannot_run_is_refused_before_the_run(tmp_path, keys, message):
    (tmp_path / "in.tpl").write_text("\n{{ rat }}")
    with pytest.raises(InputError, match=message) as caught:
        build({"rate": None}, tmp_path, kind="command", **{"command": ["sh"], "output": "y"} | keys)
    assert caught.value.key in keys


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"command": "sh run.sh"}, r"\[sh, run\.sh\]"),
        ({"output": "../y"}, "inside"),
        ({"output": "{config_dir}/y"}, "inside"),
        ({"templates": {"in.tpl": "/in"}}, "inside"),
        ({"templates": {"in.tpl": "./y"}}, "is an input"),
    ],
)
def test_files_must_be_new_and_inside_the_folder(keys, message):
    with pytest.raises(ValidationError, match=message):
        section(kind="command", **{"command": ["sh"], "output": "y"} | keys)


def test_scripts_count_as_inputs_but_a_log_does_not(tmp_path):
    for name in ("run.py", "calls.log"):
        (tmp_path / name).touch()
    command = ["python", "{config_dir}/run.py", "{config_dir}/calls.log", "/" + "long" * 99]
    assert section(tmp_path, kind="command", command=command, output="y").files() == [
        tmp_path / "run.py"
    ]
