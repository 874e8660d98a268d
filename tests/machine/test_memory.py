import platform
import subprocess
import sys
import tracemalloc
import weakref

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import kenkf
from kenkf.support import memory

SHAPE = 1024, 1024


def address(array):
    return array.ctypes.data


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="another allocator")
def test_working_arrays_of_middling_size_need_no_fresh_pages():
    code = """
import resource, numpy as np, kenkf.support.allocator
kenkf.support.allocator.keep_freed_blocks()
for _ in range(3):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    [np.ones(1 << 17) for _ in range(10)]
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""
    # Fresh, they take 2560 pages.
    assert int(subprocess.check_output([sys.executable, "-c", code])) < 256


def test_memory_is_used_again_only_when_no_view_of_it_is_left():
    with memory.recycling():
        first = memory.empty(*SHAPE)
        first[:], place = 1, address(first)
        view = first[::2].T[3]
        del first
        second = memory.empty(*SHAPE)
        second[:] = 2
        assert (view == 1).all()
        del view
        third = memory.empty(*SHAPE)
        assert address(third) == place
        assert (third == 1).all()


def test_spares_are_let_go_for_another_size_and_at_the_end():
    def owner(array):
        return weakref.ref(array.base.base.obj)

    with memory.recycling():
        spare = owner(memory.empty(*SHAPE))
        assert spare() is not None
        survivor = memory.empty(2048, 1024)
        assert spare() is None
        spare, kept = owner(memory.empty(*SHAPE)), owner(survivor)
    assert spare() is None
    del survivor
    assert kept() is None


def test_members_that_a_model_keeps_are_never_overwritten(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "LARGE_NUMBERS", 1)
    monkeypatch.setattr("kenkf.executors.pieces._BATCH_ROWS", 10)
    monkeypatch.setattr("kenkf.store.writer.PUBLISH_SECONDS", 0)
    monkeypatch.setattr("kenkf.models.python.model.PythonModel.__call__", lambda _, u: keep(u))
    seen = []

    def keep(u):
        seen.append((u, u.copy()))
        return 2 * u

    config = {
        "model": {"kind": "python", "function": lambda a: a, "vectorized": True},
        "prior": {"a": {"kind": "normal", "size": 3}},
        "data": {"values": [1, 2, 3]},
        "noise": {"std": 1},
        "solver": {"method": "esmda", "J": 50},
    }
    kenkf.run(config, tmp_path / "run")
    assert len(seen) == 25
    assert all(np.array_equal(kept, copy) for kept, copy in seen)


@pytest.mark.parametrize(
    ("solver", "batch_rows"),
    [
        ({"method": "esmda"}, 4096),
        ({"method": "esmda", "localization": "correlation"}, 100),
        ({"method": "aldi"}, 100),
        ({"method": "kinetic", "M": 5}, 100),
        ({"method": "smc"}, 100),
    ],
)
def test_spares_do_not_raise_the_peak(tmp_path, monkeypatch, solver, batch_rows):
    J, d = 2000, 40
    monkeypatch.setattr("kenkf.store.writer.PUBLISH_SECONDS", 0)
    monkeypatch.setattr("kenkf.executors.pieces._BATCH_ROWS", batch_rows)
    # The closing checks have a peak of their own, after the spares are gone.
    monkeypatch.setattr("kenkf.driving.summary.judge", lambda *_: {})
    config = {
        "model": {"kind": "python", "function": lambda u: np.tile(u, 8)[:, :d], "vectorized": True},
        "prior": {"u": {"kind": "normal", "size": d}},
        "data": {"values": np.ones(d)},
        "noise": {"std": 1},
        "solver": solver | {"J": J},
        "stop": {"max_iterations": 3},
    }

    def peak(large):
        monkeypatch.setattr(memory, "LARGE_NUMBERS", large)
        tracemalloc.start()
        with threadpool_limits(1):
            kenkf.run(config, tmp_path / str(large))
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(1 << 40)  # It loads what is imported late.
    assert peak(1) < peak(1 << 41) + 0.3 * 8 * J * d
