import tempfile

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kenkf
from kenkf.building.plan import make_plan
from kenkf.config.source import Source
from kenkf.driving.checking import check
from kenkf.errors import EvaluationError, InputError


@pytest.fixture
def config(tmp_path):
    (tmp_path / "data.csv").write_text("site,t,h,q\nB,1,0,0\nA,1,0,0\nA,3,0,0\n")

    def make(script, observed="h", **keys):
        return {
            "model": {"kind": "command", "command": ["sh", "-c", script], "output": "o"} | keys,
            "prior": {"a": {"kind": "normal"}},
            "data": {"file": tmp_path / "data.csv", "column": observed},
            "noise": {"std": 1},
            "solver": {"method": "least_squares"},
        }

    return make


def model_of(config):
    return make_plan(Source.of(config)).model


def test_files_are_joined_in_order_each_by_its_own_keys(config):
    script = r"printf 'x;y\n0;1,5\n' > o; printf 'log\nFINAL\n2 7\n3 7\nend of it\n' > p"
    output = ["o", {"file": "p", "after": "FINAL", "column": 0}]
    assert model_of(config(script, output=output, column="y"))(np.ones(1)).tolist() == [1.5, 2, 3]


def test_a_file_for_each_site_is_matched_by_its_label(config):
    script = r"printf 'time head\n0 0\n4 4\n' > a; printf '0 0\n2 20\n' > b"
    output = [
        {"file": "a", "labels": {"site": "A"}},
        {"file": "b", "labels": {"site": "B"}, "match": {"t": 0}},
    ]
    model = model_of(config(script, output=output, match={"t": "time"}))
    assert_allclose(model(np.ones(1)), [10, 1, 3])


@pytest.mark.parametrize(
    ("script", "keys"),
    [
        (r"printf '1 4\n2 5\n3 6\n' > o", {}),
        (r"printf 'Q H\n4 1\n5 2\n6 3\n' > o", {}),
        (r"printf 'u v\n4 1\n5 2\n6 3\n' > o", {"column": ["v", "u"]}),
        ("seq 1 3 > o; seq 4 6 > p", {"output": ["o", "p"]}),
        (
            "seq 1 3 > o; seq 4 6 > p",
            {"output": [{"file": "p", "column": {"q": 0}}, {"file": "o", "column": {"h": 0}}]},
        ),
    ],
)
def test_several_data_columns_are_found_in_one_file_or_in_several(config, script, keys):
    assert model_of(config(script, ["h", "q"], **keys))(np.ones(1)).tolist() == [1, 4, 2, 5, 3, 6]


def test_a_grid_is_read_in_its_shape(config):
    grid = {"data": {"values": [[0, 0, 0], [0, 0, 0]]}}
    assert model_of(config("echo 1 2 3 > o; echo 4 5 6 >> o") | grid)(np.ones(1))[3] == 4
    with pytest.raises(EvaluationError, match="Transpose"):
        model_of(config(r"printf '1 4\n2 5\n3 6\n' > o") | grid)(np.ones(1))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"match": ["time"]}, "model.match: data.csv has no column 'time'"),
        ({"match": ["h"]}, "holds the observations"),
        ({"column": ["h", "q"]}, "model.column: there are 2 columns here for 1 observed column"),
        ({"output": ["o", {"file": "p", "match": "t"}]}, "every output must be matched by 't'"),
        ({"output": [{"file": "o", "colum": 1}]}, "Did you mean 'column'"),
        ({"output": [{"file": "o", "labels": {"sites": "A"}}]}, "Did you mean 'site'"),
        ({"digits": 0}, "model.digits"),
    ],
)
def test_keys_that_cannot_work_are_refused_before_a_run(config, keys, message):
    with pytest.raises(InputError, match=message):
        model_of(config("true", **keys))


@pytest.mark.parametrize(
    ("script", "keys", "message"),
    [
        ("seq 2 > o", {}, "returned 2 values, but the data have 3"),
        ("echo 1 nan 3 > o", {}, "output 1 is nan"),
        ("echo 1 2 1e30 > o", {}, r"output 2 is 1e\+30"),
        (r"printf 't h\n0 0\n2 0\n' > o", {"match": ["t"]}, r"data\.csv, line 4: .*t = 3"),
        (r"printf '0 1 2\n' > o", {"match": {"t": 0}}, r"choose one with `column` \(0 to 2\)"),
    ],
)
def test_every_kind_of_failure_keeps_its_folder(
    config, tmp_path, monkeypatch, script, keys, message
):
    with pytest.raises(kenkf.RunError, match=f"{message}.*kept as .*failures/"):
        kenkf.run(config(script, **keys), tmp_path / "run")
    assert (tmp_path / "run/failures/1/o").is_file()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(kenkf.RunError, match=f"{message}.*kept as .*kenkf-failed"):
        check(Source.of(config(script, **keys)))
    assert len(list(tmp_path.glob("kenkf-failed-*/1/o"))) == 1


def test_check_warns_of_a_fit_to_the_wrong_times(config):
    wrong = config(r"printf 't h\n0 1\n1 1\n2 1\n' > o", column="h")
    assert "unmatched_column" in [concern.code for concern in check(Source.of(wrong)).concerns]
