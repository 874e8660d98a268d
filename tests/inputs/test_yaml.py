from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from kenkf.config import yaml_io
from kenkf.config.yaml_io import dump_yaml, parse_value, read_yaml
from kenkf.errors import InputError


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("yaml") / "config.yaml"

    def read(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_yaml(path)

    return read


VALUES = {
    "1e-3": 0.001,
    "1.0e10": 1e10,
    "1e5": 1e5,
    "-.5": -0.5,
    "010": 10,
    "0x1F": 31,
    '"1e3"': "1e3",
    "!!str 5": "5",
    "!!float 5": 5.0,
    "1:30": "1:30",
    "2024-01-02": "2024-01-02",
    "no": "no",
    "True": True,
    "~": None,
    "-.inf": -np.inf,
    "[1e3, all]": [1000.0, "all"],
    "{kind: fixed, size: 1e-2}": {"kind": "fixed", "size": 0.01},
    "model.py:run": "model.py:run",
}


@pytest.mark.parametrize(("text", "value"), VALUES.items())
def test_values_follow_yaml_1_2_in_a_file_and_on_the_command_line(load, text, value):
    assert repr(load(f"options:\n  a: {text}\n").data) == repr({"options": {"a": value}})
    assert repr(parse_value(text)) == repr(value)


def test_keys_stay_names(load):
    keys = ["no", "on", "y", "null", "true", "1", "1e3", "lambda"]
    assert list(load("".join(f"{key}: 0\n" for key in keys)).data) == keys


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_config_saved_on_windows_loads(load, encoding):
    document = load("# µ\r\nname: Zürich\r\nJ: 5\r\n".encode(encoding))
    assert (document.data, document.lines["J",]) == ({"name": "Zürich", "J": 5}, 3)


def test_one_byte_from_windows_does_not_garble_the_rest(load):
    assert load(b"# 20 \xb0C\n" + "name: Zürich".encode()).data == {"name": "Zürich"}


def test_keys_and_items_know_their_lines(load):
    lines = load("# note\na:\n  b:\n    - 1\n    - {c: 2}\n").lines
    assert lines == {("a",): 2, ("a", "b"): 3, ("a", "b", 0): 4, ("a", "b", 1): 5} | {
        ("a", "b", 1, "c"): 5
    }


def test_aliases_are_copies_and_own_keys_win_over_merged_ones(load):
    document = load("a: &a {x: [1], y: 2}\nb: *a\nc:\n  y: 3\n  <<: *a\nd: {<<: [*a], y: 4}\n")
    document.data["a"]["x"].append(0)
    assert [document.data[key] for key in "bcd"] == [{"x": [1], "y": y} for y in (2, 3, 4)]
    assert (document.lines["c", "x"], document.lines["c", "y"]) == (1, 4)


LAUGHS = "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60))
CHAIN = "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}]\n" for i in range(200))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3\n", "line 3: duplicate key 'a', first on line 1"),
        ("a:\n\tb: 1\n", "line 2: .*tab.*spaces"),
        ("a:\n  b: 1\n\tc: 1\n", "line 3: .*tab.*spaces"),
        ("a:\n\xa0\xa0b: 1\n", "line 2: .*no-break spaces"),
        ("a:\xa01\nb: 2\n", "line 1: a no-break space"),
        ("a:\n  b: 1\n c: 2\n", "line 3: .*indentation"),
        ("a: 1\nb 2\nc: 3\n", "line 2: .*colon"),
        ("a: [1, 2\nb: 3\n", r"line 1: .*missing \]"),
        ("a: {b: 1\nc: 3\n", "line 1: .*missing }"),
        ("a: 'b\nc: 3\n", "line 1: .*close the quote"),
        ('a: "C:\\data"\n', "line 1: .*single quotes"),
        ("a: {std:1}\n", "line 1: .*space after the colon"),
        ("a: {std: 0,05}\n", "line 1: .*decimals with a point"),
        ("a: {u: max(x, y)}\n", "line 1: .*quotes"),
        ("a: {{ k }}\n", "line 1: .*quotes"),
        ("a: 1\nb: \x01\n", "line 2: .*unprintable"),
        ("a: 1\n---\nb: 2\n", "line 2: a second document"),
        ("a: !!python/name:os.getcwd\n", "line 1: the tag"),
        ("a: !!python/object/apply:os.getcwd []\n", "line 1: the tag"),
        ("a: &a [*a]\n", r"line 1: \*a needs"),
        ("<<: 1\n", "line 1: << takes"),
        (LAUGHS, r"line \d+: aliases expand"),
        (CHAIN, r"line \d+: .*nested more than 100"),
        ("[" * 10**6, "line 1: .*nested more than 100"),
        ("- " * 10**5, "line 1: .*nested more than 100"),
    ],
    ids=lambda value: value[:25],
)
def test_a_fault_is_reported_with_file_line_and_fix(load, text, message):
    with pytest.raises(InputError, match=f"config.yaml, {message}"):
        load(text)


def test_a_config_too_large_to_read_is_not_written_either(load, monkeypatch):
    monkeypatch.setattr(yaml_io, "MAX_BYTES", 10)
    with pytest.raises(InputError, match=r"larger than.*file: PATH"):
        load("name: a long one\n")
    with pytest.raises(InputError, match="larger than"):
        dump_yaml({"name": "a long one"})


def test_a_bad_value_on_the_command_line_is_quoted():
    with pytest.raises(InputError, match=r"cannot read '\[1, 2'"):
        parse_value("[1, 2")


TEXT = st.text(max_size=6) | st.sampled_from([*VALUES, "<<", "=", "", " ", "a\nb", "--- ", "a: b"])
DATA = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | TEXT,
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(TEXT, inner, max_size=4),
    max_leaves=10,
)


@settings(max_examples=100)
@given(DATA)
@pytest.mark.slow
def test_what_is_dumped_is_read_back_exactly_also_by_pyyaml(load, data):
    text = dump_yaml(data)
    assert repr(load(text).data) == repr(data) == repr(yaml.safe_load(text))


def test_numbers_are_dumped_in_flow_style_and_paths_as_text():
    data = {"z": np.eye(2), "a": Path("/b.csv")}
    assert dump_yaml(data) == "z:\n- [1.0, 0.0]\n- [0.0, 1.0]\na: /b.csv\n"


def test_a_long_list_is_read_back_exactly(load):
    values = np.random.default_rng(0).normal(size=5000).tolist()
    assert load(dump_yaml({"values": values})).data == {"values": values}
