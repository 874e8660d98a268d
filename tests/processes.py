"""Watching real processes, by the ids that they write down themselves."""

import time

import psutil


def wait_until(condition, seconds=60):
    """The condition's first true value. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return value


def alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def lines_of(path):
    return path.read_text().splitlines() if path.exists() else []


def pids_in(path):
    return [int(word) for line in lines_of(path) for word in line.split()]


def wait_for_end(pids):
    assert pids
    wait_until(lambda: not any(map(alive, pids)), seconds=20)
