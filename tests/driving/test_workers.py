"""The runs of a sweep share the workers, and a run says how busy its workers were."""

import subprocess
from dataclasses import replace

import pytest

import kenkf
from kenkf.config.execution import ExecutionSection
from kenkf.driving.idleness import Load, advice
from kenkf.driving.sharing import LocalShares
from tests.cli.test_commands import invoke
from tests.executors.clusters import dask_cluster
from tests.executors.toys import Toy
from tests.faults.project import Project, command
from tests.helpers import KENKF
from tests.processes import wait_until
from validation.kills import differences, stored_arrays

# No member ends until so many are under way.
MEETING = """
echo >> "$0/calls"; tries=0
while [ $(wc -l < "$0/calls") -lt {count} ]; do
    [ $((tries += 1)) -lt 1200 ] || {{ touch "$0/gave_up"; break; }}; sleep 0.05
done
echo $1 $2 $1
"""
BRIEF = {"rule": "iterations", "max_iterations": 1}


def sweep_that_meets(project, count, J, execution):
    model, solver = command(MEETING.format(count=count)), {"method": "enkf", "J": J}
    project.write(model=model, solver=solver, stop=BRIEF, execution=execution)
    runs = kenkf.sweep(project.folder / "config.yaml", project.folder / "sweep", repeats=2)
    assert not (project.folder / "gave_up").exists()
    alone = kenkf.run(project.folder / "config.yaml", project.out, overrides={"execution": {}})
    assert differences(project.folder / runs[0]["run_dir"], stored_arrays(alone.path)) == []
    assert [run["status"] for run in runs] == ["finished"] * 2


@pytest.mark.slow
def test_two_runs_use_four_workers(tmp_path):
    sweep_that_meets(Project(tmp_path), 4, 4, {"kind": "processes", "workers": 4})
    assert not list((tmp_path / "sweep").glob(".running*"))


@pytest.mark.slow
def test_on_a_cluster_the_runs_go_side_by_side(tmp_path):
    with dask_cluster(tmp_path / "dask", 3) as cluster:
        sweep_that_meets(Project(tmp_path), 3, 2, {"kind": "dask", "address": cluster.address})


def test_the_shares_always_add_up_to_the_workers_and_only_grow(tmp_path):
    shares, runs, before = LocalShares.of(tmp_path / "list", 7, 5), list("abcdef"), {}
    for ended in "cafbe":
        shares.announce(runs)
        now = {run: shares.share_of(run) for run in runs[:5]}
        assert sum(now.values()) == 7
        assert all(share >= before.get(run, 1) for run, share in now.items())
        before = now
        runs.remove(ended)


def test_utilisation_is_the_share_of_the_time_in_the_model(tmp_path, monkeypatch):
    now = [0.0]
    for module in ("usage", "serial"):
        monkeypatch.setattr(f"kenkf.executors.{module}.perf_counter", lambda: now[0])
    tell = kenkf.solver.engine.Engine.tell

    def model(a, b):
        now.append(now.pop() + 1)
        return [a, b, a + b]

    def slow_tell(*arguments, **options):
        now[0] += 36
        return tell(*arguments, **options)

    monkeypatch.setattr("kenkf.solver.engine.Engine.tell", slow_tell)
    config = Project(tmp_path).write().folder / "config.yaml"
    run = kenkf.run(config, tmp_path / "run", overrides={"model.function": model})
    assert run.summary["utilisation"] == pytest.approx(12 / (12 + 36))


IDLE = Load(600, 590, 32, 0.2, 5.0, 18, 0.1, True)
ALONE = replace(IDLE, workers=1, utilisation=0.98)
PROCESSES = {"kind": "processes"}


@pytest.mark.parametrize(
    ("load", "execution", "method", "key"),
    [
        (IDLE, PROCESSES, "least_squares", "execution.overlap"),
        (IDLE, PROCESSES | {"overlap": True}, "least_squares", "solver.starts"),
        (replace(IDLE, could_overlap=False), PROCESSES, "esmda", "solver.J"),
        (replace(IDLE, could_overlap=False), PROCESSES, "emulator", "A larger solver.batch"),
        (replace(IDLE, waiting_seconds=100), PROCESSES, "emulator", "lower execution.workers"),
        (ALONE, {}, "esmda", "execution.kind: processes"),
        (replace(ALONE, busy_cores=7.5), {}, "esmda", None),
        (replace(ALONE, seconds_a_run=1e-4), {}, "smc", None),
        (replace(IDLE, utilisation=0.8), PROCESSES, "emulator", None),
        (replace(IDLE, seconds=3), PROCESSES, "emulator", None),
    ],
)
def test_the_key_that_would_help_is_named(load, execution, method, key, monkeypatch):
    monkeypatch.setattr("kenkf.driving.idleness.usable_cores", lambda: 8)
    line = advice(load, ExecutionSection(**execution), method, Toy(abs))
    assert line is None if key is None else key in line


def test_a_slow_command_in_the_default_place_gets_one_closing_line(tmp_path, monkeypatch):
    monkeypatch.setattr("kenkf.driving.idleness.LONG_SECONDS", 0)
    monkeypatch.setattr("kenkf.driving.idleness.usable_cores", lambda: 8)
    monkeypatch.setattr("kenkf.executors.usage.Usage.utilisation", 0.9)
    Project(tmp_path).write(model=command("sleep 0.01; echo $1 $2 $1"), stop=BRIEF)
    done = invoke("run", tmp_path / "config.yaml", "--out", tmp_path / "run")
    assert "execution.kind: processes, 8 would run at once" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    ("kind", "meaning"), [("slurm", "12 minutes"), ("pbs", "12 minutes"), ("lsf", "12 hours")]
)
def test_a_wall_time_of_two_parts_is_put_in_words(tmp_path, kind, meaning):
    for walltime, is_doubtful in (("12:00", True), ("12:00:00", False), ("1-12:00", False)):
        Project(tmp_path).write(execution={"kind": kind, "walltime": walltime})
        said = " ".join(invoke("check", tmp_path / "config.yaml").stderr.split())
        assert (f"means {meaning}" in said) == is_doubtful


def test_check_and_run_agree_on_a_methods_limit(tmp_path):
    prior = {"u": {"kind": "normal", "mean": 0, "std": 1, "size": 5001}}
    config = Project(tmp_path).write(prior=prior, solver={"method": "least_squares"}, stop={})
    (tmp_path / "model.py").write_text("def run(u): return u[:3]")
    for verb in ("check", "run"):
        done = invoke(verb, config.folder / "config.yaml")
        assert done.exit_code == 2 and "up to 5000 parameters" in " ".join(done.stderr.split())


@pytest.mark.slow
def test_the_deep_check_uses_the_workers_and_no_more_runs(tmp_path):
    # The first run is alone; then two repeats and a move of each parameter meet.
    first = '[ -e "$0/begun" ] || { touch "$0/begun"; echo $1 $2 $1; exit; }'
    text = first + MEETING.format(count=4)
    Project(tmp_path).write(model=command(text), execution={"kind": "processes", "workers": 4})
    done = invoke("check", tmp_path / "config.yaml", "--deep")
    assert "spent 7 model runs. The model is repeatable. Every parameter" in " ".join(
        done.stdout.split()
    )
    assert not (tmp_path / "gave_up").exists()


@pytest.mark.slow
def test_an_interrupted_sweep_on_a_cluster_stores_each_run(tmp_path):
    project = Project(tmp_path)
    with dask_cluster(tmp_path / "dask", 2) as cluster:
        project.write("wait_at_gate(30)", execution={"kind": "dask", "address": cluster.address})
        (tmp_path / "gate").touch()
        arguments = [*KENKF, "sweep", "config.yaml", "--repeats", "2", "--out", "sweep"]
        with subprocess.Popen(arguments, cwd=tmp_path, stderr=subprocess.DEVNULL) as process:
            try:
                wait_until(lambda: len(project.lines("waiting")) == 2)
                process.terminate()
                assert process.wait(60) == 130
            finally:
                process.kill()
    runs = [kenkf.load(path).summary for path in (tmp_path / "sweep").glob("*-r?")]
    assert [run["status"] for run in runs] == ["interrupted"] * 2
