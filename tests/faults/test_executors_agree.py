import pytest

import kenkf
from tests.executors.clusters import dask_cluster, loopback_only
from tests.faults.project import TWO_PROCESSES, J, command
from tests.helpers import CONFIGS
from validation.kills import differences, stored_arrays

FAILING = f"""
wait_at_gate({J + 3})
if unlucky(a): raise ValueError("no convergence")
"""


@pytest.mark.slow
def test_serial_processes_and_dask_agree_though_members_fail_and_a_worker_is_killed(project):
    expected = stored_arrays(project.write(FAILING).run_here("serial"))
    assert expected["failed_evaluations"] > 0
    project.write(FAILING, execution=TWO_PROCESSES).run_here("processes")
    assert differences(project.folder / "processes", expected) == []

    with (
        dask_cluster(project.folder / "cluster", workers=2) as cluster,
        loopback_only(project.folder) as environment,
    ):
        project.write(FAILING, execution={"kind": "dask", "address": cluster.address})
        with project.held_at_gate(waiting=2, env=environment) as process:
            assert set(project.pids("waiting")) == {worker.pid for worker in cluster.workers}
            cluster.workers[0].kill()
            cluster.workers[0].wait()
            project.open_gate()
            errors = process.communicate(timeout=120)[1]
    assert process.returncode == 0, errors
    assert "Traceback" not in errors
    assert differences(project.out, expected) == []


@pytest.mark.slow
def test_a_failing_command_gives_the_same_arrays_on_a_local_dask_cluster(project):
    model = command("case $1 in *7) exit 1;; esac; echo $1 $2 0")
    expected = stored_arrays(project.write(model=model).run_here("serial"))
    assert expected["failed_evaluations"] > 0
    with loopback_only(project.folder) as environment:
        project.write(model=model, execution={"kind": "dask", "workers": 2}).run(env=environment)
    assert differences(project.out, expected) == []


def test_a_vectorized_model_gives_the_same_bits_on_workers(project):
    config, batches = CONFIGS / "elliptic_sin8.yaml", {"solver.J": 700, "execution.batch_size": 300}
    serial = kenkf.run(config, project.folder / "serial", overrides=batches)
    kenkf.run(config, project.out, overrides=batches | {"execution.kind": "processes"})
    assert differences(project.out, stored_arrays(serial.path)) == []
