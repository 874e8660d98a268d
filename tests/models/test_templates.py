import numpy as np
import pytest

import kenkf
from kenkf.checks.models import worded
from kenkf.errors import EvaluationError, InputError
from kenkf.models.command.templates import Template
from kenkf.problem.layout import Layout
from tests.models.building import build, section

LAYOUT = Layout.of(
    [("rho", ()), ("tau", ()), ("top", (2,)), ("k", (2,)), ("a-b:c", ())],
    {"top": ["wild", "12:00"], "k": ["2", "1"]},
)
MEMBER = np.array([7.851234567890123e-09, 5.0, 1 / 3, 2, 20, 10, -1])


@pytest.mark.parametrize(
    ("text", "digits", "expected"),
    [
        ("{{ rho }}", None, "7.851234567890123e-09"),
        ("{{ rho }} {{ tau }} {{top}}", 3, "7.85e-09 5.0 0.333 2.0"),
        ("{{ rho:.8e }}", 3, "7.85123457e-09"),
        ("{{ tau:8.2f }}|{{ tau:<4g }}|{{ top : .1E }}", None, "    5.00|5   |3.3E-01 2.0E+00"),
        ("{{ tau / top[1] }} {{ -tau }} {{ 2*top['wild']:.2f }}", None, "2.5 -5.0 0.67"),
        ("{{ 10**tau / 3:d }}", None, "33333"),
        ("{{ top[wild] }} {{ top[12:00] }} {{ top[12:00]:.0f }} {{ k[1] }}", 1, "0.3 2.0 2 10.0"),
        ("{{ a-b:c }} {{ a-b:c:+.1f }}", None, "-1.0 -1.0"),
        (
            "{{1, tau}} {{ 0 }} {{.Name}} { {{ tau }} }",
            None,
            "{{1, tau}} {{ 0 }} {{.Name}} { 5.0 }",
        ),
    ],
)
def test_a_field_is_written_as_its_program_reads_it(text, digits, expected):
    template = Template(text, LAYOUT, digits)
    assert (template.fill(MEMBER), template.unfilled) == (expected, [])


@pytest.mark.parametrize("strict", [True, False])
@pytest.mark.parametrize(
    ("field", "message"),
    [
        ("Rho", "Did you mean 'rho'"),
        ("2*taus:.3f", "Did you mean 'tau'"),
        ("tau / r0", "'r0' is not a parameter"),
        ("tau^2", r"write \*\*"),
        ("tau:%.3e", "not a format"),
        ("tau:s", "not a format"),
        ("top[2]", "0 to 1"),
        ("top[wlid]", "Did you mean 'wild'"),
        ("k[0]", "unclear"),
    ],
)
def test_a_field_that_is_nearly_right_is_refused(field, message, strict):
    with pytest.raises(InputError, match=message):
        Template(f"{{{{ {field} }}}}", LAYOUT, strict=strict)


def test_an_argument_that_is_like_no_parameter_is_passed_on_with_a_warning():
    command = ["sh", "-c", "echo ${#0}", "{{ item }}"]
    model = build({"slope": None}, kind="command", command=command, output="stdout.txt")
    assert model(np.ones(1)) == len("{{ item }}")
    assert [(c.code, "{{ item }}" in c.message) for c in map(worded, model.facts)] == [
        ("unfilled_field", 1)
    ]


def test_another_languages_statement_may_use_a_parameters_name():
    assert Template("{{ tau += $1 }}", LAYOUT, strict=False).unfilled == ["tau += $1"]


def test_no_nan_reaches_a_program():
    with pytest.raises(EvaluationError, match=r"\{\{ log\(-tau\) \}\} is nan"):
        Template("{{ log(-tau) }}", LAYOUT).fill(MEMBER)


def test_a_folder_is_copied_with_its_fields_filled_and_no_old_output(tmp_path):
    case, mesh = tmp_path / "case", b"\0\xff{{ a }}"
    for folder in ("system", "empty", "runs/old"):
        (case / folder).mkdir(parents=True)
    (case / "loop").symlink_to(case)
    files = {
        "system/k": "{{ a }}",
        "system/m": "1",
        "out.txt": "9",
        "run": "#!/bin/sh\ncat system/*",
    }
    for name, text in (files | {"runs/old/config.yaml": "", "runs/old/summary.json": ""}).items():
        (case / name).write_text(text + "\n")
    (case / "mesh").write_bytes(mesh)
    (case / "run").chmod(0o755)
    (tmp_path / "m.tpl").write_text("{{ 2*a }}\n")
    keys = {
        "kind": "command",
        "command": ["./run"],
        "templates": {"m.tpl": "system/m", "case": "."},
    }
    model = build({"a": None}, tmp_path, output="stdout.txt", **keys)
    model.keep_folder = kept = tmp_path / "kept"
    assert model(np.array([3.0])).tolist() == [3, 6]
    assert (kept / "mesh").read_bytes() == mesh
    assert (kept / "empty").is_dir() and not (kept / "runs/old").exists()
    assert case / "system/k" in section(tmp_path, output="y", **keys).files()
    with pytest.raises(EvaluationError, match=r"did not write out\.txt"):
        build({"a": None}, tmp_path, output="out.txt", **keys)(np.ones(1))


def test_the_configs_own_folder_may_be_the_template_though_runs_lie_in_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "deck").write_text("{{ a }} {{ 2*a }}")
    config = {
        "model": {"kind": "command", "command": ["cat", "deck"], "output": "stdout.txt"},
        "prior": {"a": {"kind": "normal"}},
        "data": {"values": [1, 2]},
        "noise": {"std": 0.1},
        "solver": {"method": "least_squares"},
        "stop": {"max_iterations": 0},
    }
    started = kenkf.run(config, overrides={"model.templates": {".": "."}})
    summary = kenkf.resume(started.path, overrides={"stop.max_iterations": 9}).summary
    assert summary["parameters"]["a"]["mean"] == pytest.approx(1)
    assert "model_changed" not in [concern["code"] for concern in summary["concerns"]]


GRIDS = Layout.of([("a", ()), ("k", (2, 3)), ("c", (2, 2, 2)), ("v", (3,))])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("{{ lines(k):d }}", "1 2 3\n4 5 6"),
        ("x\r\n{{ lines(k, 4):d }}\r\n", "x\r\n1 2 3 4\r\n5 6\r\n"),
        ("{{ lines(v) }}", "15.0\n16.0\n17.0"),
        ("{{ lines(k * k[0, 1] + a):.0f }}", "2 4 6\n8 10 12"),
        ("{{ lines(c[1, :, :]):d }}|{{ lines(c):d }}", "11 12\n13 14|7 8\n9 10\n11 12\n13 14"),
        ("{{ lines(k[::-1, :]):d }}", "4 5 6\n1 2 3"),
        ("{{ k[1, 0] }} {{ k[-1,-1]:d }} {{ -k[0, 2] / 2 }}", "4.0 6 -1.5"),
        ("{{ k[2:5]:d }}|{{ k[:, 1] }}|{{ v[1:] }}", "3 4 5|2.0 5.0|16.0 17.0"),
    ],
)
def test_lines_cells_and_slices(text, expected):
    assert Template(text, GRIDS).fill(np.arange(18.0)) == expected


@pytest.mark.parametrize("strict", [True, False])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("k[2, 0]", "are 0 to 1, 0 to 2"),
        ("k[0:7]", "there is no k.0:7."),
        ("k[3:3]", "leaves out its end"),
        ("k[0:6:0]", "there is no"),
        ("v[0, 1]", r"has the shape \[3\]"),
        ("lines(k, 0)", "whole number"),
        ("lines(k, 2.5)", "whole number"),
        ("lines(kk)", "'kk' is not a parameter"),
        ("k[0:2] + v", "2"),
    ],
)
def test_a_part_that_is_not_there_is_refused(text, message, strict):
    with pytest.raises(InputError, match=f"line 2: .*{message}"):
        Template(f"\n{{{{ {text} }}}}", GRIDS, strict=strict)
