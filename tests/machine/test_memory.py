import weakref

import numpy as np

import kenkf
from kenkf import memory

SHAPE = 1024, 1024


def address(array):
    return array.ctypes.data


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
    monkeypatch.setattr("kenkf.models.python.PythonModel.__call__", lambda _, u: keep(u))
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
    assert len(seen) == 5
    assert all(np.array_equal(kept, copy) for kept, copy in seen)


def test_no_spare_ensemble_is_held_beside_a_model_that_gets_a_whole_one(tmp_path, monkeypatch):
    monkeypatch.setattr("kenkf.store.writer.PUBLISH_SECONDS", 0)
    held = []

    def model(u):
        held.append(len(memory._spares.get()))
        return u[:, :2]

    config = {
        "model": {"kind": "python", "function": model, "vectorized": True},
        "prior": {"u": {"kind": "normal", "size": 2000}},
        "data": {"values": [1, 2]},
        "noise": {"std": 1},
        "solver": {"method": "esmda", "J": 300},
    }
    kenkf.run(config, tmp_path / "run")
    assert held == [0] * 5
