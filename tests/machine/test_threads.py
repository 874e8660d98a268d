import threading

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_limits

import kenkf
from kenkf import tiles


class LimitForEachThread(threading.local):
    """As threadpoolctl 3.8 sets MKL's."""

    num_threads = 2

    def set_num_threads(self, count):
        self.num_threads = count


def test_each_tile_has_one_blas_thread_where_the_limit_is_a_threads_own(monkeypatch):
    library = LimitForEachThread()
    monkeypatch.setattr(tiles, "_blas", lambda: [library])

    def look(tile):
        return library.num_threads, threading.current_thread() is threading.main_thread()

    assert set(tiles.map_tiles(look, tiles.split(8, 1 << 16))) == {(1, False)}
    assert library.num_threads == 2


def correlated(size, rank):
    factor = np.random.default_rng(rank).standard_normal((size, rank))
    return factor @ factor.T


SIZE = 300


@pytest.mark.filterwarnings("ignore:The prior of u is taken as a Gaussian")
@pytest.mark.parametrize("varied", ["singular prior", "full prior", "samples", "noise"])
def test_one_thread_and_two_give_the_same_arrays(tmp_path, varied):
    np.save(matrix := tmp_path / "a.npy", correlated(SIZE, 120 if "singular" in varied else 400))
    prior = {"kind": "multivariate_normal", "mean": np.zeros(SIZE), "covariance": {"file": matrix}}
    priors = {
        "samples": {"kind": "samples", "file": matrix},
        "noise": {"kind": "normal", "size": SIZE},
    }
    config = {
        "prior": {"u": priors.get(varied, prior)},
        "data": {"values": np.ones(SIZE)},
        "noise": {"covariance": {"file": matrix}} if varied == "noise" else {"std": 1},
        "solver": {"method": "aldi", "J": SIZE + 10},
    }

    def second_ensemble(threads):
        with threadpool_limits(threads, "blas"):
            inversion = kenkf.Inversion(config)
            inversion.tell(inversion.ask())
            return inversion.ask()

    assert_array_equal(second_ensemble(1), second_ensemble(2))
