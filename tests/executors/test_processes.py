import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from kenkf.errors import InputError
from kenkf.executors import WorkerDied, open_executor, open_pool
from kenkf.executors.pieces import PIECE_SECONDS
from kenkf.executors.pool import usable_cores
from tests.executors.clusters import loopback_only
from tests.executors.toys import Toy, die, evaluate, gather, numbered
from tests.models.building import build
from tests.processes import alive, lines_of, pids_in, wait_for_end, wait_until

TWO = {"kind": "processes", "workers": 2}


@pytest.fixture(scope="module")
def pool():
    with open_pool("processes", 2) as pool:
        yield pool


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_member_that_kills_its_worker_fails_like_one_that_raises(tmp_path, vectorized):
    def model(fail):
        def function(u):
            if (u == 37).any():
                fail()
            # Depends on the batch, so that other bounds would show.
            return u + len(u)

        return Toy(function, vectorized)

    expected, _ = evaluate(model(lambda: 1 / 0), numbered(60), 1, batch_size=4)
    outputs, errors = evaluate(model(die), numbered(60), 1, batch_size=4, **TWO)
    assert errors == {37: "the worker process was killed by SIGKILL"}
    np.testing.assert_array_equal(outputs, expected)


def test_one_death_fails_no_member_and_repeats_no_other(tmp_path):
    def function(u):
        with (tmp_path / "calls").open("a") as calls:
            print(int(u[0]), file=calls)
        time.sleep(PIECE_SECONDS)
        if u[0] == 3 and lines_of(tmp_path / "calls").count("3") == 1:
            die()
        return u

    outputs, errors = evaluate(Toy(function), numbered(6), 1, **TWO)
    assert (outputs.tolist(), errors) == (numbered(6).tolist(), {})
    assert sorted(lines_of(tmp_path / "calls")) == list("0123345")


def test_cheap_members_go_in_batches_which_slow_ones_cut_short():
    def function(u):
        if u[0] < 0:
            time.sleep(PIECE_SECONDS)
        return u

    with open_executor(Toy(function), 1, **TWO) as executor:
        assert len(list(executor.evaluate(numbered(5000)))) < 500
        assert [len(piece.outputs) for piece in executor.evaluate(-1 - numbered(6))] == [1] * 6
        np.testing.assert_array_equal(gather(executor, numbered(99))[0], numbered(99))


def test_a_pool_reports_a_fatal_task_and_finishes_the_rest(pool):
    results = dict(pool.run(lambda n: os._exit(7) if n == 1 else n * n, range(4)))
    assert results == {0: 0, 1: WorkerDied("the worker process exited with code 7"), 2: 4, 3: 9}


def test_an_error_comes_back_with_its_key(pool):
    def refuse(task):
        raise InputError("no", key="url")

    with pytest.raises(InputError, match="no") as caught:
        list(pool.run(refuse, [0]))
    assert caught.value.key == "url"


def test_workers_share_the_cores_among_them(pool):
    ((_, libraries),) = pool.run(lambda task: threadpool_info(), [0])
    assert 1 <= max(library["num_threads"] for library in libraries) <= max(1, usable_cores() // 2)


def test_a_task_may_open_workers_of_its_own(pool):
    def task(count):
        return evaluate(Toy(np.square), numbered(count), 1, kind="processes", workers=1)[0].sum()

    assert list(pool.run(task, [4])) == [(0, 14)]


def test_leaving_early_ends_workers_commands_and_their_folders(tmp_path):
    text = """[ $1 = 0.0 ] && exec echo 1
    pwd > "$0/folder"; sleep 300 & echo $PPID $$ $! > "$0/pids"; wait"""
    command = ["sh", "-c", text, "{config_dir}", "{{ a }}"]
    model = build({"a": None}, tmp_path, kind="command", command=command, output="stdout.txt")
    with open_executor(model, 1, **TWO) as executor:
        assert next(executor.evaluate(numbered(2))).outputs == 1
        pids = wait_until(lambda: pids_in(tmp_path / "pids"))
    assert not any(map(alive, pids))
    wait_until(lambda: not Path(lines_of(tmp_path / "folder")[0]).exists())


# It has no __main__ guard, and its workers hold the GIL for ever.
SCRIPT = """
import os, re, signal, sys
from kenkf.executors import open_pool

def stuck(path):
    with open(path, "a") as file:
        print(os.getpid(), file=file)
    re.match("(a+)+b", "a" * 99)

signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    with open_pool(sys.argv[1], 1) as pool:
        list(pool.run(stuck, [sys.argv[2]]))
except KeyboardInterrupt:
    sys.exit(130)
"""


@pytest.mark.parametrize("kind", ["processes", "dask"])
@pytest.mark.parametrize(("sent", "code"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_busy_workers_end_silently_with_their_parent(tmp_path, kind, sent, code):
    command = [sys.executable, "-c", SCRIPT, kind, tmp_path / "pids"]
    with loopback_only(tmp_path) as environment:
        parent = subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, process_group=0)
        try:
            workers = wait_until(lambda: pids_in(tmp_path / "pids"))
        finally:
            os.killpg(parent.pid, sent)
        assert (parent.communicate(timeout=60)[1], parent.returncode) == (b"", code)
        wait_for_end(workers)
