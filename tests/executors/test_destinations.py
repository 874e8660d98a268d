"""Other clusters and servers, federations, and submissions that get no answer.

The commands are mocks that answer as the systems' manuals say.
"""

import os
import subprocess
from contextlib import closing

import pytest

from kenkf.errors import InputError, RunError
from kenkf.executors.batch import JobRequest, fleet, systems
from kenkf.executors.batch.script import JobScript
from kenkf.executors.batch.systems import BatchSystem
from tests.processes import lines_of

TIMED_OUT = "echo 'sbatch: error: Socket timed out on send/recv operation' >&2; exit 1"


class Site:
    def __init__(self, folder):
        self.folder = folder

    def has(self, **bodies):
        for name, body in bodies.items():
            path = self.folder / name
            path.write_text(f'#!/bin/sh\necho "{name} $*" >> {self.folder}/said\n{body}\n')
            path.chmod(0o755)

    def system(self, kind, **keys):
        self.script = JobScript(JobRequest(kind, **keys))
        self.text = self.script.text("tcp://127.0.0.1:1", "job1", None)
        return BatchSystem(self.script, self.folder)

    def said(self, name):
        return [line for line in lines_of(self.folder / "said") if line.startswith(name)]


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setattr(systems, "SEARCH_PAUSES", (0, 0))
    made = Site(tmp_path)
    made.has(scancel="", qdel="", squeue="", qstat="")
    return made


def phases(system):
    return {number: job.phase for number, job in system.statuses().items()}


@pytest.mark.parametrize("answer", ["Submitted batch job 17 on cluster b", "17;b", "17"])
@pytest.mark.parametrize("directive", ["--clusters=b", "-M b", "--cluster b"])
def test_every_command_names_the_cluster(site, answer, directive):
    listing = 'case "$*" in *=b*) echo "CLUSTER: b\n17|PENDING|None";; *) echo "17|FAILED|";; esac'
    site.has(sbatch=f"echo '{answer}'", squeue=listing)
    system = site.system("slurm", options={"job_extra_directives": directive})
    number = system.submit(site.text)
    assert phases(system) == {number: "waiting"}
    system.cancel([number])
    assert site.said("scancel") == ["scancel --clusters=b 17"]


def test_two_clusters_may_give_the_same_number(site):
    listing = 'case "$*" in *clusters=a*) echo "17|RUNNING|None";; *) echo "17|PENDING|None";; esac'
    site.has(squeue=listing)
    system, numbers = site.system("slurm", options={"job_extra_directives": "-M a,b"}), []
    for cluster in "ab":
        site.has(sbatch=f"echo Submitted batch job 17 on cluster {cluster}")
        numbers.append(system.submit(site.text))
    assert phases(system) == dict(zip(numbers, ["running", "waiting"], strict=True))
    # This is what is run after a SIGKILL.
    subprocess.run(system.cancelling(numbers), check=True)
    assert site.said("scancel") == ["scancel --clusters=a 17", "scancel --clusters=b 17"]


def test_every_command_names_the_server_of_a_pbs_queue(site):
    row = "17.far me q kenkf -- 1 1 1gb 12:00 Q --"
    site.has(qsub="echo 17.far.example", qstat=f'case "$*" in *@far) echo "{row}";; esac')
    system = site.system("pbs", queue="q@far")
    number = system.submit(site.text)
    assert phases(system) == {number: "waiting"}
    system.cancel([number])
    assert site.said("qdel") == ["qdel 17.far.example@far"]


@pytest.mark.parametrize(
    ("lines", "phase"),
    [
        ("17|REVOKED|None", "running"),
        ("17|REVOKED|None\n17|TIMEOUT|TimeLimit", "ended"),
        ("17|PENDING|Priority\n17|REVOKED|None", "waiting"),
    ],
)
def test_a_revoked_job_is_on_a_sibling(site, lines, phase):
    site.has(sbatch="echo Submitted batch job 17", squeue=f"echo '{lines}'")
    system = site.system("slurm")
    assert phases(system) == {system.submit(site.text): phase}
    assert "--federation" in site.said("squeue")[0]


def test_a_job_whose_submission_timed_out_is_found_and_no_other(site):
    own = site.folder / "job.sh"
    rows = f"15|CANCELLED|{own}\n16|PENDING|/another/job.sh\n17|PENDING|{own}"
    site.has(sbatch=TIMED_OUT, squeue=f"echo '{rows}'")
    system = site.system("slurm")
    assert system.submit(site.text) == "17"
    assert f"--name={site.script.job_name}" in site.said("squeue")[0]
    with pytest.raises(systems.Unanswered, match="does not show the job"):
        system.submit(site.text)


@pytest.mark.parametrize(
    ("kind", "row"),
    [
        ("pbs", "{}.server me workq {} -- 1 16 64gb 12:00 Q --"),
        ("lsf", "{} me PEND normal login - {} Oct 23 10:16"),
        ("sge", "{} 0.00000 {} me qw 10/23/2024 10:16:00 16"),
    ],
)
def test_the_other_systems_find_it_by_its_name(site, monkeypatch, kind, row):
    system = site.system(kind)
    rows = f"echo '{row.format(16, 'kenkf00000')}\n{row.format(17, site.script.job_name[:10])}'"
    site.has(qsub="exec sleep 5", bsub="echo 'LSF: connection timed out'; exit 255")
    site.has(qstat=rows, bjobs=rows)
    monkeypatch.setattr(systems, "_ANSWER_SECONDS", 0.7)
    assert system.submit(site.text) == "17"


def test_one_that_appears_late_is_cancelled_at_the_end(site):
    site.has(sbatch=TIMED_OUT)
    system = site.system("slurm")
    with closing(fleet.Fleet(system, 1, lambda name: site.text, site.folder, print)) as jobs:
        with pytest.raises(RunError, match="did not answer"):
            jobs.start()
        site.has(squeue=f'case "$*" in *--name*) echo "17|PENDING|{site.folder}/job.sh";; esac')
    assert site.said("scancel") == ["scancel 17"]


def test_a_plain_rejection_is_not_searched_for(site):
    site.has(sbatch="echo 'invalid partition' >&2; exit 1")
    system = site.system("slurm")
    jobs = fleet.Fleet(system, 1, lambda name: site.text, site.folder, print)
    with closing(jobs), pytest.raises(InputError, match="rejected"):
        jobs.start()
    assert site.said("squeue") == []


@pytest.mark.parametrize(
    ("kind", "walltime", "directive"),
    [("pbs", "1-02:30", "walltime=26:30:00"), ("lsf", "1-02:30", "-W 26:30")],
)
def test_hours_and_minutes_after_a_day_are_spelt_out(site, kind, walltime, directive):
    site.system(kind, walltime=walltime)
    assert directive in site.text
