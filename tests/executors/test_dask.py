import gc
import multiprocessing
import os
import socket
import sys

import dask
import distributed
import numpy as np
import pytest

from kenkf.errors import InputError, RunError
from kenkf.executors import open_executor, open_pool
from tests.executors.clusters import dask_cluster
from tests.executors.toys import Toy, die, evaluate, gather, numbered
from tests.models.building import build
from tests.processes import pids_in, wait_for_end, wait_until


@pytest.mark.slow
def test_a_local_cluster_replaces_workers_and_fails_only_the_fatal_member():
    model = Toy(lambda u: die() if u[0] == 2 else 2 * u)
    outputs, errors = evaluate(model, numbered(6), 1, kind="dask", workers=2, batch_size=1)
    assert errors == {2: "the Dask worker died"}
    np.testing.assert_array_equal(outputs.ravel(), [0, 2, np.nan, 6, 8, 10])


@pytest.mark.slow
def test_a_joined_cluster_is_left_clean_and_its_loss_is_reported(tmp_path, monkeypatch):
    text = """[ $1 = 0.0 ] && exec echo 1
    sleep 300 & echo $$ $! >> "$0/pids"; wait"""
    keys = {"command": ["sh", "-c", text, "{config_dir}", "{{ a }}"], "output": "stdout.txt"}
    model = build({"a": None}, tmp_path, kind="command", retries=3, **keys)
    with dask_cluster(tmp_path / "cluster", workers=1) as cluster:
        joined = {"kind": "dask", "address": cluster.address}
        with open_executor(model, 1, **joined) as executor:
            assert next(executor.evaluate(numbered(2))).outputs == 1
            pids = wait_until(lambda: pids_in(tmp_path / "pids"))
        wait_for_end(pids)

        monkeypatch.setattr("kenkf.executors.dask.NEXT_WORKER_SECONDS", 0.1)
        with open_executor(Toy(np.square), 1, **joined) as executor:
            assert gather(executor, numbered(3))[0].sum() == 5
            assert pids_in(tmp_path / "pids") == pids
            cluster.workers[0].kill()
            with pytest.raises(RunError, match="has had no worker"):
                gather(executor, numbered(3))

        monkeypatch.setattr("kenkf.executors.dask_client.CONNECT_SECONDS", 1)
        with open_executor(Toy(np.square), 1, **joined) as executor:
            cluster.scheduler.kill()
            with pytest.raises(RunError, match="lost the Dask cluster"):
                gather(executor, numbered(3))


def clients():
    return {each for each in gc.get_objects() if type(each) is distributed.Client}


@pytest.mark.parametrize("scheme", ["tcp", "tls", "unknown"])
def test_a_port_without_a_scheduler_is_bad_input_and_leaves_no_client_open(monkeypatch, scheme):
    monkeypatch.setattr("kenkf.executors.dask_client.CONNECT_SECONDS", 0.2)
    earlier = clients()
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"{scheme}://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(InputError) as caught, open_pool("dask", None, address):
            pass
    # The error still holds the client, so the garbage collector cannot have closed it.
    assert [client.status for client in clients() - earlier] == ["closed"]
    caught.match("cannot reach")


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "kenkf.executors.dask", raising=False)
    with pytest.raises(InputError, match="pip install"), open_pool("dask"):
        pass


def pause(dask_worker):
    """As Dask does itself at 80% of the worker's memory."""
    dask_worker.status = distributed.core.Status.paused


@pytest.mark.slow
def test_the_work_of_a_paused_worker_goes_to_another(tmp_path, monkeypatch):
    unlimited = ["--no-nanny", "--memory-limit", "0"]
    with (
        dask_cluster(tmp_path / "cluster", workers=2, of_workers=unlimited) as cluster,
        distributed.Client(cluster.address, set_as_default=False) as client,
    ):
        pids, joined = client.run(os.getpid), {"kind": "dask", "address": cluster.address}
        with open_executor(Toy(lambda u: [os.getpid()]), 1, batch_size=1, **joined) as executor:
            # The next task is on its way to this one before kenkf can have heard of the pause.
            first = gather(executor, numbered(1))[0].item()
            client.run(pause, workers=[worker for worker in pids if pids[worker] == first])
            outputs, errors = gather(executor, numbered(4))
            assert (set(outputs.flat), errors) == (set(pids.values()) - {first}, {})

        client.run(pause)
        monkeypatch.setattr("kenkf.executors.dask.NEXT_WORKER_SECONDS", 0.1)
        with pytest.raises(RunError, match="paused"):
            evaluate(Toy(np.square), numbered(1), 1, **joined)


def in_a_process_of_its_own(member):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply(np.square, [member])


@pytest.mark.slow
def test_a_cluster_with_tls_and_nannies_runs_a_model_that_starts_processes(tmp_path):
    security = distributed.Security.temporary()
    (key := tmp_path / "key.pem").write_text(security.tls_worker_key + security.tls_worker_cert)
    flags = [f"--tls-{name}={key}" for name in ("ca-file", "cert", "key")]
    settings = {"ca-file": str(key), "client.cert": str(key), "client.key": str(key)}
    model = Toy(in_a_process_of_its_own)
    with dask_cluster(tmp_path / "cluster", 1, shared=flags, of_workers=["--nanny"]) as cluster:
        joined = {"kind": "dask", "address": cluster.address}
        with pytest.raises(InputError, match="DASK_DISTRIBUTED__COMM__TLS__CA_FILE"):
            evaluate(model, numbered(3), 1, **joined)
        with dask.config.set({f"distributed.comm.tls.{k}": v for k, v in settings.items()}):
            outputs, errors = evaluate(model, numbered(3), 1, **joined)
    assert (outputs.ravel().tolist(), errors) == ([0, 1, 4], {})


def test_a_local_cluster_says_what_dasks_demand_for_encryption_lacks():
    with (
        dask.config.set({"distributed.comm.require-encryption": True}),
        pytest.raises(InputError, match=r"tls\.ca-file"),
        open_pool("dask", 1),
    ):
        pass
