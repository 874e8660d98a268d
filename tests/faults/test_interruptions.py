import json
import os
import resource
import signal

import pytest

import kenkf
from kenkf.executors.pieces import PIECE_SECONDS
from tests.faults.project import EVALUATIONS, TWO_PROCESSES, J, Project, command
from tests.processes import alive, wait_for_end
from validation.kills import Unbroken, differences, open_published, stored_arrays

# Slow enough, while the gate is kept, for each finished evaluation to be stored.
GATE = J + 5
SLOW = f"""
wait_at_gate({GATE})
if (HERE / "gate").exists(): time.sleep({PIECE_SECONDS})
if unlucky(a): raise ValueError("no convergence")
"""


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    arrays = stored_arrays(Project(tmp_path_factory.mktemp("whole")).write(SLOW).run_here("run"))
    assert arrays["failed_evaluations"] > 0
    return arrays


def interrupt(process, sent):
    """Ctrl-C goes to the terminal's whole process group, the others to kenkf alone."""
    (os.killpg if sent == signal.SIGINT else os.kill)(process.pid, sent)
    output, errors = process.communicate(timeout=60)
    assert process.returncode == (-sent if sent == signal.SIGKILL else 130), errors
    assert "Traceback" not in errors
    if sent != signal.SIGKILL:
        assert json.loads(output)["status"] == "interrupted"
        assert "kenkf resume" in errors


@pytest.mark.parametrize(
    ("execution", "sent"),
    [({}, signal.SIGTERM), ({}, signal.SIGKILL), (TWO_PROCESSES, signal.SIGINT)],
)
@pytest.mark.slow
def test_an_interrupted_run_resumes_to_the_same_arrays_and_pays_for_nothing_twice(
    project, unbroken, execution, sent
):
    workers = execution.get("workers", 1)
    project.write(SLOW + "note('finished', a)", execution=execution)
    with project.held_at_gate(workers) as process:
        interrupt(process, sent)
        wait_for_end(project.pids("waiting"))
    assert open_published(project.out) > 0
    assert project.summary["status"] == "interrupted"
    before = project.lines("finished")
    project.resume()
    assert differences(project.out, unbroken) == []
    repeated = set(project.lines("finished")[len(before) :]) & set(before)
    assert len(before) > J / 2
    # A worker's last result may have been on its way to the journal.
    assert len(repeated) <= execution.get("workers", 0)


@pytest.mark.parametrize(
    ("execution", "sent"),
    [
        ({}, signal.SIGINT),
        ({}, signal.SIGKILL),
        (TWO_PROCESSES, signal.SIGTERM),
        (TWO_PROCESSES, signal.SIGKILL),
    ],
)
def test_no_command_nor_its_child_outlives_an_interrupt(project, execution, sent):
    model = command('sleep 300 & echo $$ $! >> "$0/waiting"; wait')
    project.write(model=model, execution=execution)
    with project.held_at_gate(execution.get("workers", 1)) as process:
        interrupt(process, sent)
        if sent == signal.SIGKILL:
            wait_for_end(project.pids("waiting"))
        assert not any(map(alive, project.pids("waiting")))


@pytest.mark.slow
def test_sigkill_at_arbitrary_moments_loses_nothing(tmp_path):
    run = Unbroken.run(tmp_path, "fast")
    outcomes = [run.kill_and_resume(tmp_path / f"{at}", at) for at in (0.4, 0.8)]
    assert any(outcomes)
    assert [unequal for _, unequal in filter(None, outcomes) if unequal] == []


@pytest.mark.parametrize("room", [100, 2000, 12_000])
def test_a_full_disk_is_reported_and_the_run_goes_on_once_there_is_room(project, unbroken, room):
    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    project.write(SLOW)
    assert "Cannot write" in project.run(code=1, preexec_fn=fill_disk).said
    open_published(project.out)
    if (project.out / "config.yaml").exists():
        kenkf.resume(project.out)
    else:
        project.run_here("run")
    assert differences(project.out, unbroken) == []


@pytest.mark.slow
def test_a_live_run_can_be_read_but_not_taken(project, unbroken):
    body = f"if count('calls') == 1 and (HERE / 'gate').exists(): time.sleep(1)\n{SLOW}"
    with project.write(body).held_at_gate() as process:
        assert open_published(project.out) > 0
        live = kenkf.load(project.out)
        assert live.summary["status"] == "running"
        assert live.ensemble.tobytes() == unbroken["ensemble 0"].tobytes()
        assert json.loads(project.kenkf("report", "run", "--json").stdout)[0]["status"] == "running"
        assert "in use" in project.resume(code=2).said
        assert "in use" in project.run(code=2).said
        project.open_gate()
        process.communicate(timeout=60)
    assert process.returncode == 0
    assert differences(project.out, unbroken) == []
    assert len(project.lines("calls")) == EVALUATIONS
