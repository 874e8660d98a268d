import base64
import json
import pickle
import socket
import threading
import time

import numpy as np
import pytest

import kenkf
from kenkf.errors import EvaluationError, InputError
from kenkf.executors import open_executor
from kenkf.models.umbridge.connection import Connection
from tests.executors.toys import evaluate as evaluate_all
from tests.models.building import build
from tests.models.servers import mock_server, real_server

ONE = np.array([1.0])


def model_at(url, size=1, **keys):
    return build({"u": size}, kind="umbridge", url=url, **keys)


def doubled(x):
    return 200, f'{{"output": [[{x!r}, {2 * x!r}]]}}'


def test_the_packages_own_server_is_understood():
    with real_server() as url:
        model = pickle.loads(pickle.dumps(model_at(url, 2, config={"scale": 2})))
        a = 1.0000001234567891
        assert model(np.array([a, 5])).tolist() == [2 * a, 5, a + 5]
        np.testing.assert_array_equal(model(np.array([-4.0, 0])), [np.nan, -np.inf, np.nan])
        with pytest.raises(EvaluationError, match="HTTP 500"):
            model(np.array([4.0, 0]))
        with pytest.raises(InputError, match="Did you mean 'forward'"):
            model_at(url, 2, name="forwards")
        with pytest.raises(InputError, match=r"takes 2 numbers.*prior has 3"):
            model_at(url, 3)


@pytest.mark.parametrize("version", [1.0, 1, "1.0"])
def test_the_version_may_be_a_number_or_text_and_no_connection_is_kept(version):
    with mock_server(doubled, version) as server:
        model = model_at(server.url + "/")
        assert [model(ONE).tolist() for _ in range(3)] == [[1, 2]] * 3
    assert len(server.clients) == 7


def test_another_protocol_is_refused():
    with mock_server(doubled, 2.0) as server, pytest.raises(InputError, match=r"protocol 2\.0"):
        model_at(server.url)


@pytest.mark.parametrize(
    ("status", "body", "error", "message"),
    [
        (500, "<h1>Oops</h1>", EvaluationError, "HTTP 500: <h1>Oops"),
        (200, "null", EvaluationError, "null"),
        (200, '{"output": null}', EvaluationError, "not lists of numbers"),
        (200, '{"output": [["1", 2]]}', EvaluationError, "not lists of numbers"),
        (200, '{"output": [[1]]}', EvaluationError, r"\[1\], but it declared \[2\]"),
        (400, '{"error": {"type": "InvalidInput", "message": "no"}}', InputError, "Input: no"),
        (400, '{"error": {"type": "InvalidOutput", "message": "no"}}', EvaluationError, "Output"),
        (500, '{"error": {"type": "ModelNotFound", "message": "no"}}', InputError, "NotFound"),
    ],
)
def test_bad_answers_are_reported(status, body, error, message):
    with mock_server(lambda x: (status, body)) as server, pytest.raises(error, match=message):
        model_at(server.url)(ONE)


def test_retries_are_bounded_and_bad_input_is_not_retried():
    statuses = [503, 200, 503, 503, 400, 200]
    with mock_server(lambda x: (statuses.pop(0), doubled(x)[1])) as server:
        model = model_at(server.url, retries=1)
        assert model(ONE).tolist() == [1, 2]
        with pytest.raises(EvaluationError, match="503"):
            model(ONE)
        with pytest.raises(InputError, match="400"):
            model(ONE)
    assert statuses == [200]


def test_a_silent_server_times_out():
    release = threading.Event()
    with mock_server(lambda x: release.wait() and doubled(x)) as server:
        model = model_at(server.url, timeout=0.5)
        with pytest.raises(EvaluationError, match=r"timed out after 0\.5 s"):
            model(ONE)
        release.set()


def test_a_queue_before_the_model_is_waited_for_and_named(monkeypatch, capsys):
    monkeypatch.setattr("kenkf.models.umbridge.model.NOTICE_SECONDS", 0.05)
    limits, request = [], Connection.request
    monkeypatch.setattr(Connection, "request", lambda *a: limits.append(a[-1]) or request(*a))
    with mock_server(doubled, intercept=lambda request: time.sleep(0.1)) as server:
        assert model_at(server.url).output_size == 2
        assert capsys.readouterr().err.count("it may be in a queue") == 1
        assert set(limits) == {None}
        with pytest.raises(InputError, match=r"raise model\.timeout or leave it out\.$"):
            model_at(server.url, timeout=0.02)


def test_a_port_without_a_server_is_bad_input():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="Connection refused") as caught:
            model_at(f"http://127.0.0.1:{reserved.getsockname()[1]}")
    assert caught.value.key == "url"


@pytest.mark.parametrize("kind", ["serial", "processes"])
def test_as_many_requests_as_workers_are_made_at_once(kind):
    together = threading.Barrier(4, timeout=30)

    def evaluate(x):
        together.wait()
        return doubled(x)

    with (
        mock_server(evaluate) as server,
        open_executor(model_at(server.url), 2, kind=kind, workers=4, batch_size=1) as executor,
    ):
        pieces = list(executor.evaluate(np.arange(8.0)[:, None]))
    assert sorted(piece.outputs[0, 1] for piece in pieces) == list(range(0, 16, 2))


def test_a_server_with_fewer_threads_than_workers_is_not_held_up_by_idle_connections():
    with mock_server(doubled, threads=2) as server:
        model = model_at(server.url, timeout=10)
        _, errors = evaluate_all(model, np.arange(16.0)[:, None], 2, workers=8, batch_size=1)
    assert errors == {}


PASSWORD, WRITTEN = "s3crét/:@", "s3cr%C3%A9t%2F%3A%40"
LOGIN = "Basic " + base64.b64encode(f"me:{PASSWORD}".encode()).decode()


def asking_for_password(request):
    return None if request.headers["Authorization"] == LOGIN else (401, {})


def with_login(url, password=WRITTEN):
    return url.replace("://", f"://me:{password}@")


def config_at(url):
    return {
        "model": {"kind": "umbridge", "url": url},
        "prior": {"u": {"kind": "normal"}},
        "data": {"values": [1, 2]},
        "noise": {"std": 0.1},
        "solver": {"J": 4},
        "stop": {"rule": "iterations", "max_iterations": 1},
    }


def test_a_password_is_used_and_never_stored(tmp_path, monkeypatch):
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    with mock_server(doubled, intercept=asking_for_password) as server:
        run = kenkf.run(config_at(with_login(server.url)), tmp_path / "run")
        with pytest.raises(InputError, match=r"needs a password.*netrc"):
            kenkf.resume(run.path, overrides={"stop.max_iterations": 2})
        overrides = {"stop.max_iterations": 2, "model.url": with_login(server.url)}
        assert kenkf.resume(run.path, overrides=overrides).summary["iterations"] == 2
        (tmp_path / "netrc").write_text(f"machine 127.0.0.1 login me password {PASSWORD}")
        run = kenkf.resume(run.path, overrides={"stop.max_iterations": 3})
    assert run.summary["iterations"] == 3
    assert "changed" not in json.dumps(run.summary["warnings"])
    assert not [p for p in run.path.rglob("*") if p.is_file() and b"s3cr" in p.read_bytes()]


@pytest.mark.parametrize("key", ["model.url", "model"])
def test_a_password_in_an_override_is_not_stored_either(tmp_path, key):
    with mock_server(doubled, intercept=asking_for_password) as server:
        url = with_login(server.url)
        overrides = {key: config_at(url)["model"] if key == "model" else url}
        run = kenkf.run(config_at(server.url), tmp_path, overrides=overrides)
    assert server.url in json.dumps(run.summary["overrides"])
    assert not [p for p in run.path.rglob("*") if p.is_file() and b"s3cr" in p.read_bytes()]


@pytest.mark.parametrize("password", ["s3cr-wrong", "s3cr/et", "s3cr#et", "s3cr[et"])
def test_no_error_shows_a_password(tmp_path, password):
    with (
        mock_server(doubled, intercept=asking_for_password) as server,
        pytest.raises(InputError, match="password") as caught,
    ):
        kenkf.run(config_at(with_login(server.url, password)), tmp_path / "run")
    assert "s3cr" not in str(caught.value)


def test_a_password_cannot_be_swept(tmp_path):
    with mock_server(doubled) as server, pytest.raises(InputError, match="netrc") as caught:
        kenkf.sweep(config_at(server.url), tmp_path, over={"model.url": [with_login(server.url)]})
    assert "s3cr" not in str(caught.value)


@pytest.mark.parametrize("status", [301, 302, 307, 308])
def test_a_redirect_keeps_the_request_and_takes_no_password_to_another_server(status):
    logins = set()

    def moving(request):
        if request.path.startswith("/old/"):
            return status, {"Location": request.path.removeprefix("/old")}
        return asking_for_password(request) or (status, {"Location": there.url + request.path})

    with (
        mock_server(doubled, intercept=lambda r: logins.add(r.headers["Authorization"])) as there,
        mock_server(None, intercept=moving) as here,
    ):
        assert model_at(with_login(here.url) + "/old")(ONE).tolist() == [1, 2]
    assert logins == {None}


def test_redirects_in_a_circle_end():
    with (
        mock_server(doubled, intercept=lambda r: (307, {"Location": r.path})) as server,
        pytest.raises(InputError, match="redirects more than"),
    ):
        model_at(server.url)


@pytest.mark.parametrize("exempt", ["", "127.0.0.1", "example.org, 127.0.0.0/8"])
def test_a_proxy_is_used_unless_the_host_is_exempt(monkeypatch, exempt):
    asked = set()

    def noting(request):
        asked.add((request.path, request.headers["Proxy-Authorization"]))

    proxied = mock_server(lambda x: doubled(10 * x), intercept=noting)
    with mock_server(doubled) as server, proxied as proxy:
        monkeypatch.setenv("http_proxy", with_login(proxy.url))
        monkeypatch.setenv("no_proxy", exempt)
        assert model_at(server.url)(ONE).tolist() == ([1, 2] if exempt else [10, 20])
    assert ((f"{server.url}/Evaluate", LOGIN) in asked) == (not exempt)
