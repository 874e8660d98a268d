"""An error gives the file, the line, the key and the likely fix."""

import pytest

import kenkf
from kenkf.building.plan import make_plan
from kenkf.config.source import Source, parse_overrides

GOOD = """\
model: {kind: matrix, values: [[1, 0], [0, 1], [1, 1]]}
prior:
  a: {kind: normal, mean: 0, std: 1}
  b: {kind: uniform, low: 0, high: 1}
data: {values: [1, 2, 3]}
noise: {std: 0.1}
solver:
  method: kinetic
  J: 50
stop: {rule: discrepancy}
"""


def plan(tmp_path, old="", new="", sets=()):
    assert old in GOOD
    path = tmp_path / "case.yaml"
    path.write_text(GOOD.replace(old, new, 1))
    return make_plan(Source.of(path).overridden(parse_overrides(sets)))


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("J: 50", "lambda: 1", 9, "solver.lambda: unknown key. Did you mean 'Lambda'?"),
        ("method: kinetic", "method: Kinetic", 8, "Did you mean 'kinetic'?"),
        ("solver:", "solvr:", 7, "Did you mean 'solver'?"),
        ("stop: {rule: discrepancy}", "J: 5", 10, "belongs under 'solver'"),
        (
            "kind: normal",
            "kind: Normal",
            3,
            "prior.a.kind: there is no kind 'Normal'. Did you mean 'normal'?",
        ),
        ("kind: normal, ", "", 3, "with `kind`"),
        ("std: 1}", "sd: 1}", 3, "prior.a.sd: unknown key. Did you mean 'std'?"),
        (", high: 1", "", 4, "prior.b.high: this key is missing"),
        ("high: 1", "high: 0", 4, "prior.b.high: must be above low"),
        ("mean: 0, std: 1", "mean: [0, 0], std: [1, 1, 1]", 3, "3 numbers here for 2 entries"),
        ("J: 50", "J: 1", 9, "solver.J: expected greater than or equal to 2"),
        ("J: 50", "J: 2.5", 9, "whole number"),
        ("J: 50", "J: true", 9, "not true"),
        ("J: 50", "M: 101", 9, "solver.M: must not be above J = 100"),
        ("J: 50", "M: All", 9, "Did you mean 'all'?"),
        ("J: 50", "Lambda: -1", 9, "solver.Lambda: a variance"),
        ("J: 50", "Lambda: [1, 2, 3]", 9, "there are 2 parameters"),
        ("J: 50", "Lambda: [[1, 2], [2, 1]]", 9, "not positive definite"),
        ("J: 50", "step: {kind: fixed}", 9, "needs its size"),
        ("J: 50", "J: 1e13", 9, "GB of memory"),
        ("std: 1}", "size: 1e12}", 9, "GB of memory"),
        ("rule: discrepancy", "rule: iterations", 10, "needs stop.max_iterations"),
        ("std: 0.1", "std: 0", 6, "noise.std: must be positive and finite, but is 0"),
        ("std: 0.1", "std: [1, -1, 1]", 6, "-1 at index 1"),
        ("std: 0.1", "std: [1, 1, .inf]", 6, "at index 2"),
        ("std: 0.1", "std: [1, 1]", 6, "2 numbers here for 3 observations"),
        ("std: 0.1", "std: 0.1 m", 6, "no quotes or units"),
        ("std: 0.1", "std: estimate", 6, "least_squares"),
        ("std: 0.1", "std: 1, covariance: [[1]]", 6, "one or the other"),
        (
            "std: 0.1",
            "covariance: [[1, 0, 0], [0, 1, 2], [0, 2, 1]]",
            6,
            "definite: the row at index 2",
        ),
        (
            "std: 0.1",
            "covariance: [[1, 1, 0], [1, 1, 0], [0, 0, 1]]",
            6,
            "definite: the row at index 1",
        ),
        ("std: 0.1", "covariance: [[1, 0.5, 0], [0, 1, 0], [0, 0, 1]]", 6, "not symmetric"),
        ("std: 0.1", "covariance: [[1, 0], [0, 1]]", 6, "2 rows for 3 observations"),
        ("std: 0.1", "covariance: [[1, 0, 0], [0, 1, 0]]", 6, "must be 2 by 2, but is 2 by 3"),
        ("std: 0.1", "std: {column: sd}", 6, "a column needs data.file"),
        ("{kind: normal, mean: 0, std: 1}", "3", 3, "{kind: fixed, value: 3}"),
        ("mean: 0, std: 1", "mean: 0, sdt: 1", 3, "Did you mean 'std'? This kind takes"),
        ("[0, 1], [1, 1]]", "[0], [1, 1]]", 1, "row 1 has 1 numbers, but row 0 has 2"),
        ("[1, 2, 3]", "[1, 2]", 5, "3 outputs, but the data have 2"),
        ("[1, 2, 3]", "[1, ., 3]", 5, "expected a number"),
        ("[1, 2, 3]", "[1, '-', 3]", 5, "expected a number"),
        ("[1, 2, 3]", "[NA, null, .nan]", 5, "every value is missing"),
        ("values: [1, 2, 3]", "truth: {a: 1}", 5, "true value of 'b' is missing"),
        ("values: [1, 2, 3]", "truth: {a: 1, B: 1}", 5, "Did you mean 'b'?"),
        ("values: [1, 2, 3]", "file: absent.csv", 5, "absent.csv"),
        ("method: kinetic", "method: esmda\n  assimilations: [2, 4]", 9, "must sum to 1"),
    ],
)
def test_a_mistake_is_located_and_explained(tmp_path, old, new, line, words):
    with pytest.raises(kenkf.InputError) as raised:
        plan(tmp_path, old, new)
    assert f"case.yaml, line {line}: " in str(raised.value)
    assert words in str(raised.value)


def test_a_mistake_in_an_override_is_blamed_on_it_and_not_on_a_line(tmp_path):
    with pytest.raises(kenkf.InputError, match=r"as changed by solver\.J: solver\.J: expected"):
        plan(tmp_path, sets=["solver.J=many"])


@pytest.mark.parametrize("text", ["solver.J", "solver.J=", "=3", "solver..J=3", "solver.J.x=3"])
def test_a_malformed_override_is_refused(tmp_path, text):
    with pytest.raises(kenkf.InputError):
        plan(tmp_path, sets=[text])


def test_overrides_set_create_and_remove_keys(tmp_path):
    sets = ["solver.J=1e3", "solver.step.safety=1e-1", "noise.std=null", "noise.relative=[1,2,3]"]
    made = plan(tmp_path, sets=[*sets, "data.values.0=4"])
    assert (made.method.J, made.method.step_rule.safety) == (1000, 0.1)
    assert made.measured.noise.std.tolist() == [4, 4, 9]


@pytest.mark.parametrize("name", ["no", "on", "y", "kind", "normal", "null", "a.b"])
def test_a_parameters_name_stays_a_name(tmp_path, name):
    made = plan(tmp_path, "  a:", f"  {name}:", sets=[f"prior.{name}.mean=7"])
    assert made.prior.layout.names == [name, "b"]
    assert made.prior.centre[0, 0] == 7
