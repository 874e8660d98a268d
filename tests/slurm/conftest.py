import os

import pytest

from tests.executors.clusters import loopback_only
from tests.slurm.node import host_is_loopback, one_node_slurm

# `make test-slurm` asks for these.
collect_ignore_glob = [] if os.environ.get("KENKF_TEST_SLURM") else ["test_*.py"]


@pytest.fixture(scope="session")
def _node():
    if not host_is_loopback():
        pytest.skip("Slurm would listen beyond loopback, at the address of this host's name")
    with one_node_slurm() as slurm:
        yield slurm


@pytest.fixture
def slurm(_node, tmp_path, monkeypatch):
    """With the environment in which the processes that a test starts find it, and only it."""
    with loopback_only(tmp_path) as environment:
        for name in ("PYTHONPATH", "REFUSED_ADDRESSES"):
            monkeypatch.setenv(name, environment[name])
        monkeypatch.setenv("SLURM_CONF", _node.environment["SLURM_CONF"])
        yield _node
        _node.clear()
