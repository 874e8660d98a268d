import pytest

from tests.helpers import kenkf_process

MODEL = """
import gc

log = open("log.txt", "w")


def model(u):
    log.write(f"{gc.isenabled()}\\n")
    return u
"""
CONFIG = """
model: {kind: python, function: "model.py:model"}
prior: {u: {kind: normal, size: 2}}
data: {values: [0.5, 0.2]}
noise: {std: 0.1}
solver: {method: esmda, J: 10, assimilations: 1}
"""


def test_a_model_has_the_garbage_collector_and_its_open_file_is_flushed(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "config.yaml").write_text(CONFIG)
    done = kenkf_process("run", "config.yaml", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "log.txt").read_text().split() == ["True"] * 20


@pytest.mark.parametrize("given", [None, "7"])
def test_a_model_finds_the_users_own_blas_setting(tmp_path, monkeypatch, given):
    name = "OPENBLAS_THREAD_TIMEOUT"
    if given is None:
        monkeypatch.delenv(name, raising=False)
    else:
        monkeypatch.setenv(name, given)
    model = MODEL.replace("import gc", "import os").replace(
        "gc.isenabled()", f"os.getenv({name!r})"
    )
    (tmp_path / "model.py").write_text(model)
    (tmp_path / "config.yaml").write_text(CONFIG)
    done = kenkf_process("run", "config.yaml", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert set((tmp_path / "log.txt").read_text().split()) == {str(given)}
