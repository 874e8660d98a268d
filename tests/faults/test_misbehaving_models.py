import json

import numpy as np
import pytest

import kenkf
from kenkf.errors import RunError
from tests.faults.project import CONFIG, EVALUATIONS, TWO_PROCESSES, J, Project, command
from tests.models.servers import mock_server, real_server
from tests.processes import alive
from validation.kills import differences, stored_arrays

RAISES = "if unlucky(a): note('failures', a); raise ValueError('no convergence')"


@pytest.fixture(scope="module")
def healthy(tmp_path_factory):
    return stored_arrays(Project(tmp_path_factory.mktemp("healthy")).write().run_here("run"))


@pytest.fixture(scope="module")
def failing(tmp_path_factory):
    return stored_arrays(Project(tmp_path_factory.mktemp("failing")).write(RAISES).run_here("run"))


def test_members_that_raise_are_counted_and_replaced_and_the_rest_reach_the_answer(project):
    done = project.write(RAISES).run()
    summary, ensemble = json.loads(done.stdout), kenkf.load(project.out).ensemble
    assert summary["failed_evaluations"] == len(project.lines("failures")) > 0
    assert summary["evaluations"] == len(project.lines("calls")) == EVALUATIONS
    assert "ValueError: no convergence" in done.said
    assert "model.py, line" in done.stdout
    assert ensemble.shape == (J, 2)
    # The posterior's standard deviation is 0.08.
    np.testing.assert_allclose(ensemble.mean(axis=0), [0.5, -0.5], atol=0.25)


@pytest.mark.parametrize("output", ["float('nan')", "float('inf')", "1e30", "-1e30"])
def test_an_unusable_output_fails_a_member_just_as_an_error_does(project, failing, output):
    project.write(f"if unlucky(a): return [a, {output}, 0]")
    assert differences(project.run_here("run"), failing) == []


@pytest.mark.slow
def test_a_crashed_worker_fails_its_member_just_as_an_error_does(project, failing):
    crash = "if unlucky(a): os.kill(os.getpid(), signal.SIGKILL)"
    done = project.write(crash, execution=TWO_PROCESSES).run()
    assert "killed by SIGKILL" in done.said
    assert differences(project.out, failing) == []


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("echo negative depth >&2; exit 3", "negative depth"),
        ("exit 0", "stdout.txt"),
        ('sleep 300 & echo $$ $! >> "$0/pids"; wait', "timed out after 1 s"),
    ],
)
def test_a_failed_command_is_counted_and_its_folder_kept(project, fault, message):
    text = f"""sleep 300 & echo $! >> "$0/pids"
    [ -e "$0/failed" ] || {{ echo $1 > "$0/failed"; {fault}; }}
    echo $1 $2 0"""
    project.write(model=command(text, timeout=1)).run_here("run")
    assert project.summary["failed_evaluations"] == 1
    (kept,) = project.out.rglob("parameters.json")
    assert repr(json.loads(kept.read_text())["a"]) == project.lines("failed")[0]
    assert message in str(project.summary["warnings"])
    assert str(kept.parent) in str(project.summary["warnings"])
    assert len(project.pids("pids")) >= 2 * J
    assert not any(map(alive, project.pids("pids")))


@pytest.mark.parametrize("first_failure", [1, 2 * J + 3])
@pytest.mark.slow
def test_too_many_failures_stop_the_run_at_once_until_it_is_mended(project, healthy, first_failure):
    project.write(
        f"if count('calls') >= {first_failure}: time.sleep(0.05); raise OSError('no licence')"
    )
    done = project.run(code=1)
    assert "OSError: no licence" in done.said
    assert json.loads(done.stdout)["status"] == "failed"
    assert len(project.lines("calls")) == first_failure + J // 2
    project.write().resume()
    np.testing.assert_array_equal(kenkf.load(project.out).ensemble, healthy["ensemble"])


def test_one_survivor_is_too_few_whatever_max_failures_says(project):
    project.write(
        "if count('calls') > 1: raise OSError('no licence')", execution={"max_failures": 1}
    )
    with pytest.raises(RunError, match="two must survive"):
        project.run_here("run")


def test_an_output_that_is_always_nan_is_named(project):
    with pytest.raises(RunError, match="Output 1 "):
        project.write("return [a, float('nan'), b]").run_here("run")


@pytest.mark.parametrize("length", [1, 2, 4])
def test_a_wrong_number_of_outputs_is_given_with_the_right_one(project, length):
    with pytest.raises(RunError, match=f"returned {length} value.*3 observations"):
        project.write(f"return [a] * {length}").run_here("run")


def test_a_model_that_ignores_its_input_is_found_out(project):
    with pytest.raises(RunError, match="no spread"):
        project.write("return [1, 2, 3]").run_here("run")


@pytest.mark.parametrize("execution", [{}, TWO_PROCESSES])
def test_printing_and_changing_arguments_harm_nothing(project, healthy, execution):
    body = """
    print("from Python"); os.write(1, b"from C\\n")
    outputs = [a[0], b[0], a[0] + b[0]]
    a *= 0; b += 9
    return outputs
    """
    prior = {name: block | {"size": 1} for name, block in CONFIG["prior"].items()}
    project.write(body, prior=prior, execution=execution)
    done = project.run()
    assert json.loads(done.stdout)["status"] == "finished"
    assert done.stderr.count("from Python") == done.stderr.count("from C") == EVALUATIONS
    np.testing.assert_array_equal(kenkf.load(project.out).ensemble, healthy["ensemble"])


def test_a_member_that_takes_far_longer_is_waited_for(project, healthy):
    body = f"time.sleep(0.5 if count('calls') == {J + 1} else 0.01)"
    project.write(body, execution=TWO_PROCESSES).run_here("run")
    assert differences(project.out, healthy) == []


def test_a_parameter_reaches_a_command_and_a_template_exactly(project):
    (project.folder / "in.tpl").write_text("{{ c }}\n")
    model = command('cp in parameters.json "$0"; echo $1 $2 0', templates={"in.tpl": "in"})
    prior = CONFIG["prior"] | {"c": {"kind": "fixed", "value": 1.0000001234567891}}
    project.write(model=model, prior=prior).run_here("run")
    assert float(project.lines("in")[0]) == 1.0000001234567891
    assert json.loads(project.lines("parameters.json")[0])["c"] == 1.0000001234567891


def one_parameter(project, server, **execution):
    return project.write(
        model={"kind": "umbridge", "url": server.url},
        prior={"a": CONFIG["prior"]["a"]},
        data={"values": [0.5, 0.5]},
        execution=execution,
    )


def test_each_bad_answer_of_a_server_fails_one_member(project):
    bad = [(200, f'{{"output": [[1, {word}]]}}') for word in ("nan", "-inf", "null")]
    bad += [(200, "null"), (500, "Internal Server Error")]

    def evaluate(x):
        return bad.pop() if bad else (200, json.dumps({"output": [[x, x]]}))

    with mock_server(evaluate, version="1.0") as server:
        one_parameter(project, server).run_here("run")
    assert project.summary["failed_evaluations"] == 5


def test_http_400_is_bad_input(project):
    refusal = '{"error": {"type": "InvalidInput", "message": "unknown level"}}'
    with mock_server(lambda x: (400, refusal)) as server:
        assert "unknown level" in one_parameter(project, server, workers=3).run(code=2).said


def test_the_real_server_gives_the_arrays_of_the_same_function_in_python(project):
    expected = stored_arrays(project.write("if abs(a) > 3: return None").run_here("python"))
    with real_server() as url:
        project.write(model={"kind": "umbridge", "url": url}, execution=TWO_PROCESSES)
        project.run_here("run")
    assert differences(project.out, expected) == []
