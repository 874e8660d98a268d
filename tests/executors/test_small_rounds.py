"""A round that takes less than the way to a Dask worker runs in this process."""

from contextlib import closing

import numpy as np
import pytest

from kenkf.executors.parallel import ParallelExecutor
from kenkf.executors.pieces import Caller
from kenkf.executors.pool import ThreadPool
from tests.executors.toys import Toy, gather, numbered
from tests.helpers import ROOT
from validation.check import summary_of


class FarPool(ThreadPool):
    trip_seconds, trips = 1000.0, 0

    def bind(self, function):
        call = super().bind(function)

        def counted(task):
            self.trips += 1
            return call(task)

        return counted


@pytest.mark.parametrize("is_self_contained", [True, False])
def test_only_a_self_contained_model_stays_here_and_only_for_a_quick_round(is_self_contained):
    model = Toy(np.square, vectorized=True)
    model.is_self_contained = is_self_contained
    with closing(FarPool(2)) as pool:
        executor = ParallelExecutor(pool, Caller(model, 1), None)
        for _ in range(3):
            np.testing.assert_array_equal(gather(executor, numbered(4))[0], numbered(4) ** 2)
        assert executor.evaluate_one(np.array([3.0])).outputs == 9
        assert pool.trips == (1 if is_self_contained else 4)
        executor.usage.add(1, 300.0)
        pool.trips = 0
        gather(executor, numbered(4))
        assert pool.trips == 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:overflow")
def test_a_global_search_on_dask_makes_few_trips_to_the_same_result(monkeypatch):
    from kenkf.executors.dask import DaskPool

    trips, call = [], DaskPool._call
    monkeypatch.setattr(DaskPool, "_call", lambda *given: trips.append(1) or call(*given))
    path = ROOT / "tests/cases/ones_start/config.yaml"
    far, here = summary_of(path, {"execution": {"kind": "dask", "workers": 1}}), summary_of(path)
    assert (far["parameters"], far["evaluations"]) == (here["parameters"], here["evaluations"])
    assert 0 < len(trips) < far["evaluations"] / 20
