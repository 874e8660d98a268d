import importlib
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kenkf.building.capacity import memory_limit

NO_LIMIT = 9223372036854771712


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/job/step", {"job/memory.max": 5000, "job/step/memory.max": "max"}),
        (
            "12:cpu,cpuacct:/other\n5:memory:/slurm/job_7/step_0\n1:name=systemd:/\n0::/",
            {
                "memory/memory.limit_in_bytes": NO_LIMIT,
                "memory/other/memory.limit_in_bytes": 1,
                "memory/slurm/job_7/memory.limit_in_bytes": 5000,
                "memory/slurm/job_7/step_0/memory.limit_in_bytes": NO_LIMIT,
            },
        ),
        ("5:memory:/docker/abc", {"memory/memory.limit_in_bytes": 5000}),
    ],
    ids=["version 2", "version 1 in a job", "version 1 in a container"],
)
def test_a_control_groups_memory_limit_is_seen(tmp_path, groups, files):
    assert memory_limit(tmp_path) > 1e8
    written = {"proc/self/cgroup": groups} | {f"sys/fs/cgroup/{k}": v for k, v in files.items()}
    for name, text in written.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert memory_limit(tmp_path) == 5000


@pytest.mark.slow
@pytest.mark.parametrize(
    ("step", "error"),
    [("save", OSError(122, "Disk quota exceeded")), ("load", pickle.UnpicklingError("cut short"))],
)
def test_the_kernel_runs_without_numbas_cache(tmp_path, monkeypatch, step, error):
    tried = []

    def fail(*arguments):
        tried.append(step)
        raise error

    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(f"numba.core.caching.IndexDataCacheFile.{step}", fail)
    kernel = importlib.reload(
        importlib.import_module("kenkf.solver.kalman.interaction.gather_kernel")
    )
    U, Y, D = np.random.default_rng(0).standard_normal((3, 6, 2))
    drift, everyone = np.zeros((6, 2)), np.tile(np.arange(6), (6, 1))
    kernel.subset_sums(U, Y, D, everyone, drift, np.zeros((6, 0)))
    assert tried
    assert_allclose(drift, D @ (Y - Y.mean(axis=0)).T @ U / 6)
