"""What would be submitted, and how each system's answers are read. tests/slurm runs a real one."""

import os
import shlex
import subprocess
import sys

import dask
import pytest

from kenkf.config.execution import ExecutionSection
from kenkf.driving.execution import executor_for, job_script
from kenkf.driving.observer import Observer
from kenkf.errors import InputError
from kenkf.executors.batch import JobRequest
from kenkf.executors.batch.script import JobScript
from kenkf.executors.batch.systems import BatchSystem, Refused
from tests.cli.test_commands import invoke
from tests.executors.toys import Toy, gather, numbered
from tests.faults.project import Project

FULL = {"jobs": 4, "workers": 64, "memory": "64GiB", "walltime": "1-12:00:30", "queue": "normal"}


def script(kind, **keys):
    return job_script(ExecutionSection(kind=kind, **keys), Toy(abs))


@pytest.mark.parametrize(
    ("kind", "prefix", "directives"),
    [
        ("slurm", "#SBATCH", ["-p normal", "--cpus-per-task=16", "--mem=64G", "-t 1-12:00:30"]),
        (
            "pbs",
            "#PBS",
            ["-q normal", "-l select=1:ncpus=16:mem=64GB", "-l walltime=36:00:30", "-V"],
        ),
        ("lsf", "#BSUB", ["-q normal", "-n 16", "-M 68719477", "-W 36:01"]),
        ("sge", "#$", ["-q normal", "-pe smp 16", "-l mem_free=4096M", "-l h_rt=36:00:30", "-V"]),
    ],
)
def test_each_system_is_asked_in_its_own_words(kind, prefix, directives):
    lines = script(kind, **FULL).splitlines()
    header = lines[: next(n for n, line in enumerate(lines) if line.startswith("cd "))]
    assert {f"{prefix} {directive}" for directive in directives} <= set(header)
    assert "--nworkers 16" in lines[-1] and "--tls-key" in lines[-1]
    assert not [line for line in script(kind).splitlines() if line[:1] == "#" and "mem" in line]
    assert "-M " not in script(kind)


def test_the_users_options_and_the_sites_settings_have_the_last_word():
    options = {"job-extra-directives": "-pe openmp 8", "cores": 8, "security": False}
    site = {"jobqueue.sge.project": "abc", "jobqueue.sge.job-script-prologue": ["module load x"]}
    with dask.config.set(site):
        text = script("sge", workers=2, options=options)
    assert "#$ -P abc\n" in text and "#$ -pe openmp 8\n" in text
    assert "smp" not in text and "tls" not in text
    assert text.index("OMP_NUM_THREADS=4") < text.index("module load x")


def test_any_working_directory_and_module_path_reach_the_job_as_text(tmp_path, monkeypatch):
    (folder := tmp_path / "it's $(here) 100%").mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "path", [str(folder), *sys.path, str(tmp_path)])
    preparation = script("slurm").strip().rpartition("\n")[0]
    text = f'{preparation}\npwd; echo "$PYTHONPATH"; echo "$KENKF_LATER_PATH"'
    here, first, later = subprocess.check_output(
        ["bash", "-c", text], cwd="/", text=True
    ).splitlines()
    assert here == first.split(":")[0] == str(folder)
    assert later.split(":")[-1] == str(tmp_path)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"memory": 64}, "with its unit"),
        ({"memory": "0GB"}, "with its unit"),
        ({"walltime": 90}, "HOURS:MM:SS"),
        ({"queue": "a\nb"}, "queue's name"),
        ({"jobs": 4, "workers": 2}, "all 4 jobs"),
        ({"options": {"acount": "a"}}, "Did you mean 'account'"),
        ({"options": {"cores": "many"}}, "whole number"),
        ({"options": {"cores": 2}, "workers": 4}, "a core each"),
        ({"options": {"processes": 2}, "workers": 4}, "make this 4"),
        ({"options": {"queue": "a"}, "queue": "b"}, "keep one"),
        ({"options": {"job_cpu": "x"}}, "dask-jobqueue refuses"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        script("slurm", **keys)


def test_a_machine_without_the_scheduler_is_told_so(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    opening = executor_for(Toy(abs), 1, ExecutionSection(kind="pbs"), Observer(), tmp_path)
    with pytest.raises(InputError, match="no qsub here"), opening:
        pass


@pytest.mark.slow
def test_loading_dask_jobqueue_leaves_ctrl_c_alone():
    code = "import signal as s; s.signal(2, print); import kenkf.executors.batch.script; "
    assert (
        subprocess.run([sys.executable, "-c", code + "assert s.getsignal(2) is print"]).returncode
        == 0
    )


@pytest.fixture
def answering(tmp_path, monkeypatch):
    """A system whose every command says this."""

    def make(kind, text, code=0):
        for name in ("sbatch", "squeue", "qsub", "qstat", "bsub", "bjobs"):
            said = f"printf %s {shlex.quote(text)} >&{2 if code else 1}"
            (tmp_path / name).write_text(f"#!/bin/sh\ncat > {tmp_path}/given\n{said}\nexit {code}")
            (tmp_path / name).chmod(0o755)
        return BatchSystem(JobScript(JobRequest(kind)), tmp_path)

    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    return make


LISTINGS = {
    "slurm": "1|PENDING|Nodes required are DOWN, DRAINED\n2|RUNNING|None\n3|NODE_FAIL|NodeDown",
    "pbs": """
server:
                                                            Req'd  Req'd   Elap
Job ID          Username Queue    Jobname    SessID NDS TSK Memory Time  S Time
--------------- -------- -------- ---------- ------ --- --- ------ ----- - -----
1.server        me       workq    kenkf         --    1  16   64gb 12:00 Q   --
2.server.examp* me       workq    kenkf       4711    1  16   64gb 12:00 R 00:01
3.server        me       workq    kenkf       4712    1  16   64gb 12:00 C 00:01""",
    "lsf": """JOBID   USER    STAT  QUEUE      FROM_HOST   EXEC_HOST   JOB_NAME   SUBMIT_TIME
1       me      PEND  normal     login       -           kenkf      Oct 23 10:16
2       me      RUN   normal     login       16*node7    kenkf      Oct 23 10:16
3       me      EXIT  normal     login       16*node8    kenkf      Oct 23 10:16""",
    "sge": """job-ID  prior   name   user   state submit/start at     queue       slots ja-task-ID
-----------------------------------------------------------------------------------
      1 0.00000 kenkf  me     qw    10/23/2024 10:16:00                16
      2 0.55500 kenkf  me     r     10/23/2024 10:16:00 all.q@node7    16
      3 0.55500 kenkf  me     Eqw   10/23/2024 10:16:00                16""",
}
ACCEPTED = {
    "slurm": "42 hours are left\nSubmitted batch job 17 on cluster a\n",
    "pbs": "17.server2\n",
    "lsf": "Job <17> is submitted to queue <normal>.\n",
    "sge": 'Your job 17 ("kenkf") has been submitted\n',
}


@pytest.mark.parametrize("kind", LISTINGS)
def test_each_systems_answers_are_understood(answering, tmp_path, kind):
    phases = {n: job.phase for n, job in answering(kind, LISTINGS[kind]).statuses().items()}
    assert phases == {"1": "waiting", "2": "running", "3": "ended"}
    assert answering(kind, ACCEPTED[kind]).submit("the script") == "17"
    assert (tmp_path / ("given" if kind == "lsf" else "job.sh")).read_text() == "the script"
    with pytest.raises(Refused, match="Bad queue name"):
        answering(kind, "Bad queue name", 255).submit("")


def test_lsfs_complaint_of_an_empty_queue_is_no_failure(answering):
    assert answering("lsf", "No unfinished job found", 255).statuses() == {}


def test_check_shows_the_script_and_submits_nothing(answering, tmp_path):
    answering("slurm", "Submitted batch job 1")
    Project(tmp_path).write(execution={"kind": "slurm", **FULL, "options": {"account": "abc"}})
    done = invoke("check", tmp_path / "config.yaml")
    assert done.exit_code == 0
    assert "\n#SBATCH -A abc\n" in done.stdout and "--nworkers 16" in done.stdout
    assert not list(tmp_path.rglob("given")) and not (tmp_path / "jobs").exists()


def test_the_keys_of_jobs_are_not_ignored_in_silence(tmp_path):
    with pytest.warns(UserWarning, match=r"execution\.jobs is ignored"):
        Project(tmp_path).write(execution={"jobs": 4}).run_here("run")


def test_a_server_is_asked_without_jobs(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    model, execution = Toy(abs), ExecutionSection(kind="slurm", workers=2)
    model.remote = True
    assert job_script(execution, model) is None
    with executor_for(model, 1, execution, Observer(), tmp_path) as executor:
        assert gather(executor, -numbered(3))[0].sum() == 3
