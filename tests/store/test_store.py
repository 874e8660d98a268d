import json

import h5py
import numpy as np
import pytest

import kenkf
from kenkf.store import writer
from kenkf.store.journal import Journal
from tests.problems import LinearGaussian, steps

PROBLEM = LinearGaussian.random(3, 5)


def stored(tmp_path, count=5, **more):
    return kenkf.run(
        PROBLEM.run_config({"J": 200, "Lambda": 1}, steps(count), **more), tmp_path / "run"
    )


@pytest.fixture
def file_per_iteration(monkeypatch):
    monkeypatch.setattr(writer, "PUBLISH_SECONDS", 0)


@pytest.mark.parametrize(("keep", "kept"), [("all", range(6)), ("last", [5]), (2, [0, 2, 4, 5])])
@pytest.mark.parametrize("seconds", [0, 1e9])
def test_exactly_the_ensembles_asked_for_are_kept(tmp_path, monkeypatch, keep, kept, seconds):
    monkeypatch.setattr(writer, "PUBLISH_SECONDS", seconds)
    run = stored(tmp_path, output={"ensembles": keep})
    assert len(list((run.path / "history").glob("*-*.h5"))) == (2 if seconds else 6)
    for n in range(6):
        if n in kept:
            assert run.ensemble_at(n).var(axis=0).sum() == pytest.approx(run.diagnostics["v"][n])
        else:
            with pytest.raises(kenkf.InputError, match="was not kept"):
                run.ensemble_at(n)
    np.testing.assert_array_equal(run.ensemble_at(-1), run.ensemble)
    with pytest.raises(kenkf.InputError, match="no iteration 6"):
        run.ensemble_at(6)


def test_a_killed_run_reads_the_same_from_its_history(tmp_path, file_per_iteration):
    run = stored(tmp_path)
    expected = run.ensemble, run.arrays, run.diagnostics
    del run.arrays["white_residuals"]  # Only a finished run has them.
    (run.path / "result.h5").unlink()
    (run.path / "summary.json").unlink()
    killed = kenkf.load(run.path)
    assert (killed.summary["status"], killed.summary["iterations"]) == ("interrupted", 5)
    np.testing.assert_equal((killed.ensemble, killed.arrays, killed.diagnostics), expected)
    assert kenkf.resume(run.path).summary["status"] == "finished"


def test_a_reader_follows_a_run_that_replaces_the_checkpoint_it_had_found(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "LARGE_CHECKPOINT_BYTES", 0)
    path = stored(tmp_path, 2, output={"ensembles": "last"}).path
    (path / "summary.json").unlink()
    reader = kenkf.load(path)
    assert len(reader.diagnostics["misfit"]) == 3
    later = kenkf.resume(path, overrides={"stop.max_iterations": 4})
    np.testing.assert_array_equal(reader.ensemble, later.ensemble)
    assert len(reader.diagnostics["misfit"]) == 5


def test_one_flipped_bit_in_an_array_is_noticed(tmp_path):
    run = stored(tmp_path)
    path = run.path / "result.h5"
    with h5py.File(path) as file:
        offset = file["ensemble"].id.get_chunk_info(0).byte_offset
    raw = bytearray(path.read_bytes())
    raw[offset + 100] ^= 1
    path.write_bytes(raw)
    with pytest.raises(kenkf.InputError, match=r"result\.h5 is damaged"):
        kenkf.load(run.path).ensemble  # noqa: B018


@pytest.mark.parametrize("name", ["000002-000002.h5", "000005-000005.h5"])
def test_a_missing_history_file_is_never_taken_for_a_shorter_run(
    tmp_path, file_per_iteration, name
):
    run = stored(tmp_path)
    (run.path / "history" / name).unlink()
    with pytest.raises(kenkf.InputError, match=f"iteration {int(name[:6])} is missing"):
        kenkf.resume(run.path, overrides={"stop.max_iterations": 9})


def test_a_newer_format_is_named_as_such(tmp_path):
    path = stored(tmp_path).path / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 99}))
    with pytest.raises(kenkf.InputError, match=r"version 99.*Upgrade"):
        kenkf.load(path.parent)


def test_the_journal_keeps_every_whole_record_wherever_it_is_cut(tmp_path):
    members, outputs = np.arange(6.0).reshape(3, 2), np.arange(3.0)[:, None] / 7
    Journal(tmp_path / "log").add(4, members, outputs)
    log = (tmp_path / "log").read_bytes()
    for length in range(0, len(log) + 1, 11):
        (tmp_path / "log").write_bytes(log[:length])
        journal = Journal(tmp_path / "log")
        whole = 3 * length // len(log)
        assert journal.recall(4, members) == dict(enumerate(outputs[:whole]))
        assert journal.recall(5, members) == {}


def test_arviz_takes_the_ensemble_with_named_parameters(tmp_path):
    arviz = pytest.importorskip("arviz")
    config = PROBLEM.run_config({"method": "esmda"})
    config["prior"] = {"draw": {"kind": "normal"}, "b": {"kind": "normal", "size": 2}}
    run = kenkf.run(config, tmp_path / "run")
    table = arviz.summary(run.to_xarray(), kind="stats", round_to="none")
    assert list(table.index) == ["draw_", "b[0]", "b[1]"]
    np.testing.assert_allclose(table["mean"].astype(float), run.mean)


def test_the_journal_recalls_only_what_the_same_model_gave(tmp_path):
    members = np.ones((1, 2))
    Journal(tmp_path / "log", b"old").add(0, members, members)
    assert not Journal(tmp_path / "log", b"mended").recall(0, members)
    assert list(Journal(tmp_path / "log", b"old").recall(0, members)) == [0]


def test_fast_iterations_are_published_while_a_slow_one_goes_on(tmp_path, monkeypatch):
    """In iteration 3 the model lets the interval pass, and then looks at what is stored."""
    monkeypatch.setattr(writer, "PUBLISH_SECONDS", 1e9)
    (tmp_path / "m.py").write_text(
        "import kenkf, kenkf.store.writer\ncalls = []\n"
        "def f(a, run):\n    calls.append(a)\n"
        "    if len(calls) == 7: kenkf.store.writer.PUBLISH_SECONDS = 0\n"
        "    if len(calls) == 8: assert kenkf.load(run).summary['iterations'] == 2\n"
        "    return a\n"
    )
    model = {"kind": "python", "function": f"{tmp_path}/m.py:f", "vectorized": True}
    config = {
        "model": model | {"options": {"run": tmp_path / "run"}},
        "prior": {"a": {"kind": "normal"}},
        "data": {"values": [1]},
        "noise": {"std": 1},
        "solver": {"method": "esmda", "J": 2},
        "execution": {"batch_size": 1, "max_failures": 0},
    }
    assert kenkf.run(config, tmp_path / "run").summary["evaluations"] == 10
