"""What a real Slurm cannot be made to do on demand."""

from contextlib import closing

import pytest

from kenkf.errors import InputError
from kenkf.executors.batch import fleet
from kenkf.executors.batch.systems import JobStatus, Refused
from tests.processes import wait_until


class System:
    def __init__(self):
        self.queue, self.submitted, self.most, self.down = {}, 0, 99, False

    def submit(self, text):
        if self.submitted >= self.most:
            raise Refused("QOSMaxSubmitJobPerUserLimit")
        self.submitted += 1
        self.queue[str(self.submitted)] = JobStatus("running")
        return str(self.submitted)

    def cancelling(self, numbers):
        return ["true", *numbers]

    def cancel(self, numbers):
        self.queue = {n: job for n, job in self.statuses().items() if n not in numbers}

    def statuses(self):
        if self.down:
            raise Refused("Unable to contact controller")
        return dict(self.queue)


@pytest.fixture
def system():
    return System()


@pytest.fixture
def notes():
    return []


@pytest.fixture
def jobs(system, notes, tmp_path, monkeypatch):
    monkeypatch.setattr(fleet, "POLL_SECONDS", 0.002)
    monkeypatch.setattr(fleet, "SOONEST_LISTING_SECONDS", 0.002)
    with closing(fleet.Fleet(system, 2, str, tmp_path, notes.append)) as made:
        yield made


def test_a_later_rejection_takes_back_the_jobs_before_it(system, jobs):
    system.most = 1
    with pytest.raises(InputError, match="QOSMaxSubmit"):
        jobs.start()
    jobs.close()
    assert (system.submitted, system.queue) == (1, {})


def test_jobs_outlast_a_controller_that_is_down_and_the_user_is_told_to_cancel(system, jobs, notes):
    jobs.start()
    jobs.hear({"job1"})
    system.down = True
    assert jobs.is_running("job1") and jobs.is_running("job2")
    jobs.close()
    assert system.submitted == 2
    assert notes[-1].endswith("(Unable to contact controller). Run: true 1 2")


def test_a_rejected_replacement_is_tried_again_and_ends_the_run_only_with_no_job_left(
    system, jobs, notes, monkeypatch
):
    monkeypatch.setattr(fleet, "REFUSED_SECONDS", 0.01)
    system.most = 2
    jobs.start()
    jobs.hear({"job1", "job2"})
    jobs.hear({"job2"})
    system.queue["1"] = JobStatus("ended", "TIMEOUT")
    wait_until(lambda: sum("QOSMaxSubmit" in note for note in notes) > 3)
    assert "Job 1 has ended (TIMEOUT)." in notes
    assert jobs.trouble is None
    jobs.hear(set())
    system.queue["2"] = JobStatus("ended")
    assert "no job is left" in str(wait_until(lambda: jobs.trouble))


def test_a_job_that_runs_on_without_its_workers_is_replaced(system, jobs, monkeypatch):
    jobs.start()
    jobs.hear({"job1"})
    jobs.hear(set())
    monkeypatch.setattr(fleet, "SILENT_SECONDS", 0)
    wait_until(lambda: set(system.queue) == {"2", "3"})
    assert not jobs.is_running("job1")
