"""`execution.overlap`, on a simulated clock and on real workers."""

import signal
import time
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import kenkf
from kenkf.solver.least_squares.checkpoint import multistart_of
from kenkf.store.journal import Journal
from tests.faults.project import Project
from tests.processes import wait_for_end
from validation.overlap import evenly, simulate
from validation.posteriors.problems import PROBLEMS, normal

FIT = {"method": "least_squares", "starts": 1}
OVERLAP = {"kind": "processes", "workers": 3, "overlap": True}


def fitted(problem, overlap, seed=0, workers=32, **more):
    config = problem.config(FIT, **more)
    return simulate(config, problem.model, evenly(seed), overlap=overlap, workers=workers)


@pytest.mark.parametrize("name", ["two_decays", "mirror", "tracer"])
def test_least_squares_finds_the_same_optimum_sooner(name):
    plain, quick = (fitted(PROBLEMS[name](), overlap) for overlap in (False, True))
    assert quick.engine.outcome == plain.engine.outcome
    assert quick.time <= 0.6 * plain.time and quick.runs <= 3 * plain.runs
    found, expected = quick.engine.record, plain.engine.record
    np.testing.assert_allclose(found.statistics[0], expected.statistics[0], rtol=1e-7)
    np.testing.assert_allclose(found.std, expected.std, rtol=1e-4)


@np.errstate(all="ignore")
def test_further_starts_run_beside_the_last_steps_of_a_doubtful_fit():
    # The first search ends near u = −1, which leaves the second reading unexplained.
    def model(u):
        return np.column_stack([4 * u[:, 0] ** 2, u[:, 0], np.sin(u[:, 1]), u[:, 1]])

    prior = {"a": normal(-0.1, 2), "b": normal()}
    problem = replace(PROBLEMS["two_modes"](), model=model, prior=prior, values=[4, 1, 0.5, 0.6])
    config = problem.config({"method": "least_squares"})
    engine = simulate(config, model, evenly(0), overlap=True).engine
    first = multistart_of(engine.record.state, engine.setup.problem, False).searches[0]
    assert first.point.z[0] < 0 and engine.outcome.converged
    np.testing.assert_allclose(engine.record.statistics[0][0], 1, rtol=1e-7)
    for iterations in range(1, engine.iteration):
        config["stop"] = {"max_iterations": iterations}
        early = simulate(config, model, evenly(0), overlap=True).engine
        if (found := multistart_of(early.record.state, early.setup.problem, False)).rounds.size:
            break
    assert 0 in found.running and len(found.running) > 1


def test_its_path_does_not_depend_on_the_order_of_arrivals():
    one, other = (fitted(PROBLEMS["mirror"](), True, seed).engine.record for seed in (0, 1))
    assert one.state.members.tobytes() == other.state.members.tobytes()


def test_one_step_on_the_quadratic_model_solves_a_quadratic_problem():
    def model(u):
        return np.column_stack([u[:, 1] - u[:, 0] ** 2, u[:, 0] * (1 + u[:, 1])])

    problem = replace(PROBLEMS["two_modes"](), model=model, values=[0.25, 0.75])
    engine = fitted(problem, True, stop={"max_iterations": 1}).engine
    np.testing.assert_allclose(engine.record.state.members, [[0.5, 0.5]], atol=1e-8)


@pytest.mark.parametrize("budget", [7, 25, 40, 61])
def test_foreseen_runs_count_and_never_exceed_the_budget(budget):
    found = fitted(PROBLEMS["mirror"](), True, stop={"max_evaluations": budget})
    assert found.runs <= budget and found.engine.outcome.reason == "max_evaluations"


def test_nothing_is_foreseen_where_the_prior_rules_it_out():
    problem, seen = PROBLEMS["two_modes"](), []

    def model(u):
        seen.extend(u)
        return problem.model(u)

    more = {
        "require": ["a < 1.5"],
        "prior": {key: {"kind": "normal", "mean": 1, "std": 1} for key in "ab"},
    }
    fitted(replace(problem, model=model), True, **more)
    assert 1.4 < np.max(seen, axis=0)[0] < 1.5


def test_an_open_run_outlasts_stored_iterations_until_one_has_used_it(tmp_path):
    member, path = np.ones(2), tmp_path / "log"
    (journal := Journal(path)).add_open(member, np.arange(3.0))
    journal.forget_up_to(5)
    assert Journal(path).recall(6, member[None])[0].tolist() == [0, 1, 2]
    journal = Journal(path)
    assert journal.recall_open(member).tolist() == [0, 1, 2]
    assert journal.recall_open(member) is None
    journal.close_open(7, member)
    journal.forget_up_to(6)
    assert Journal(path).recall_open(member) is not None
    journal.forget_up_to(7)
    assert not path.exists()


@pytest.mark.parametrize(
    ("sections", "warning"),
    [
        ({"execution": OVERLAP | {"kind": "serial"}}, "enkf has no use"),
        ({"execution": {"overlap": True}, "solver": FIT, "stop": {}}, "a single worker"),
    ],
)
def test_where_it_cannot_work_it_is_not_ignored_in_silence(tmp_path, sections, warning):
    with pytest.warns(UserWarning, match=f"execution.overlap is ignored: .*{warning}"):
        Project(tmp_path).write(**sections).run_here("run")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["least_squares", "emulator"])
def test_a_kill_repeats_only_the_runs_that_were_under_way(tmp_path, method):
    body = """
    wait_at_gate(14 if "least" in (HERE / "config.yaml").read_text() else 30)
    time.sleep(int(a * 1e6) % 5 / 100)
    note("ended", [a, b])
    """
    project = Project(tmp_path).write(body, solver={"method": method}, stop={}, execution=OVERLAP)
    with project.held_at_gate(waiting=1) as process:
        time.sleep(1)
        process.send_signal(signal.SIGKILL)
        process.wait()
        wait_for_end(project.pids("waiting"))
    before = len(project.lines("ended"))
    summary = kenkf.resume(project.out).summary
    assert summary["converged"] and 0 < summary["utilisation"] < 1
    assert before > 8 and set(Counter(project.lines("ended")).values()) == {1}
    assert not (project.out / "evaluations.log").exists()
    assert summary["parameters"]["a"]["mean"] == pytest.approx(0.5, abs=0.02)


@pytest.mark.slow
def test_on_dask_the_fit_is_that_of_as_many_simulated_workers(tmp_path):
    problem = replace(PROBLEMS["two_modes"](), prior={"u": normal(1, size=2)})
    model = {"kind": "python", "function": lambda u: [u[0] ** 2, u[1] + 0.2 * u[0]]}
    execution = {"kind": "dask", "workers": 2, "overlap": True}
    run = kenkf.run(problem.config(FIT, model=model, execution=execution), tmp_path / "run")
    assert run.summary["converged"] and run.summary["rounds"] is None
    expected = fitted(problem, True, workers=2).engine.record.statistics[0]
    np.testing.assert_allclose(run.mean, expected, rtol=1e-12)
