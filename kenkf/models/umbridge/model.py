"""A model behind a UM-Bridge server, protocol 1.0."""

import json
import re
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from kenkf.errors import EvaluationError, InputError, suggestion
from kenkf.models.base import Model
from kenkf.models.umbridge.connection import Connection, TimedOut
from kenkf.support.arrays import Array
from kenkf.support.text import printable

# After so long, the user is told what kenkf is waiting for.
NOTICE_SECONDS = 5.0
# The protocol's errors that no other member would escape. Servers differ in their HTTP statuses.
_BAD_REQUESTS = ("InvalidInput", "ModelNotFound", "UnsupportedFeature")
_NO_PASSWORD = (
    "it needs a password, and a run stores none. Put it in ~/.netrc, or give "
    "--set model.url=http://NAME:PASSWORD@HOST:PORT"
)
# The Python server prints its lists with repr, which is not JSON for these.
_BARE_WORD = re.compile(r"(?<=[\[,\s])(?:[-+]?nan|None|(-?)\+?inf)(?=\s*[,\]])", re.IGNORECASE)


class UmbridgeModel(Model):
    """u is cut into the server's input vectors, and its output vectors are joined."""

    remote = True

    def __init__(
        self,
        url: str,
        name: str | None,
        config: Mapping[str, Any],
        size: int,
        timeout: float | None,
        retries: int,
    ) -> None:
        self._connection = Connection(url)
        self._url, self._timeout, self._retries = self._connection.url, timeout, retries
        try:
            with _telling_of_a_wait(self._url):
                self._about = {"name": self._choose(name), "config": dict(config)}
                self._check_support()
                inputs = self._sizes("InputSizes", "inputSizes")
                self._output_sizes = self._sizes("OutputSizes", "outputSizes")
        except TimedOut as error:
            advice = "If the server queues its calls, raise model.timeout or leave it out."
            raise InputError(f"{error}. {advice}", key="timeout" if timeout else "url") from None
        except EvaluationError as error:
            raise InputError(f"{error}. Is a UM-Bridge server running there?", key="url") from None
        if sum(inputs) != size:
            raise InputError(
                f"the server's model takes {sum(inputs)} numbers (input sizes {inputs}), "
                f"but the prior has {size}"
            )
        self._cuts = np.cumsum(inputs)[:-1]
        self.output_size = sum(self._output_sizes)

    def __call__(self, members: Array) -> Array:
        vectors = [vector.tolist() for vector in np.split(members, self._cuts)]
        answer = self._ask("Evaluate", self._about | {"input": vectors})
        output = answer.get("output")
        if not isinstance(output, list) or not all(map(_is_vector, output)):
            raise EvaluationError(f"the server's output is not lists of numbers: {output!r:.200}")
        sizes = [len(vector) for vector in output]
        if sizes != self._output_sizes:
            raise EvaluationError(
                f"the server returned output sizes {sizes}, but it declared {self._output_sizes}"
            )
        return np.array([value for vector in output for value in vector], dtype=float)

    def _choose(self, name: str | None) -> str:
        info = self._ask("Info", None)
        version, models = info.get("protocolVersion"), info.get("models")
        if not isinstance(models, list) or not models:
            raise EvaluationError(f"{self._url}/Info lists no models")
        if not re.fullmatch(r"1(\.0+)*", str(version)):
            raise InputError(f"the server speaks protocol {version}, not 1.0", key="url")
        names = list(map(str, models))
        if name is None and len(names) > 1:
            raise InputError(f"give the `name` of one of the server's models: {', '.join(names)}")
        if name is not None and name not in names:
            raise InputError(f"the server has no model '{name}'. {suggestion(name, names)}", "name")
        return names[0] if name is None else name

    def _check_support(self) -> None:
        support = self._ask("ModelInfo", {"name": self._about["name"]}).get("support")
        if not isinstance(support, dict) or not support.get("Evaluate"):
            raise InputError("the server's model does not support Evaluate", key="name")

    def _sizes(self, route: str, key: str) -> list[int]:
        sizes = self._ask(route, self._about).get(key)
        if not isinstance(sizes, list) or not all(type(n) is int and n >= 0 for n in sizes):
            raise EvaluationError(f"{self._url}/{route} gave no list of sizes")
        return sizes

    def _ask(self, route: str, body: Mapping[str, Any] | None) -> dict[str, Any]:
        for attempt in range(self._retries):
            try:
                return self._request(route, body)
            except EvaluationError:
                time.sleep(0.1 * 2 ** min(attempt, 6))
        return self._request(route, body)

    def _request(self, route: str, body: Mapping[str, Any] | None) -> dict[str, Any]:
        status, text = self._connection.request(route, body, self._timeout)
        answer = _parse(text)
        if status == 200 and answer is not None and not answer.get("error"):
            return answer
        message = f"{self._url}/{route} answered HTTP {status}"
        if status == 401:
            advice = "the password was refused" if self._connection.has_login else _NO_PASSWORD
            raise InputError(f"{message}: {advice}")
        message += f": {_complaint(answer, text)}"
        error = (answer or {}).get("error")
        kind = error.get("type") if isinstance(error, dict) else None
        is_bad_request = status == 400 if kind is None else kind in _BAD_REQUESTS
        raise InputError(message) if is_bad_request else EvaluationError(message)


@contextmanager
def _telling_of_a_wait(url: str) -> Iterator[None]:
    """A cluster's load balancer answers even these questions from a job, which may be queued."""

    def tell() -> None:
        with suppress(OSError, ValueError):
            news = f"Waiting for {printable(url)} to describe its model; it may be in a queue."
            print(news, file=sys.stderr)

    timer = threading.Timer(NOTICE_SECONDS, tell)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()


def _is_vector(vector: object) -> bool:
    return isinstance(vector, list) and all(v is None or type(v) in (int, float) for v in vector)


def _parse(text: str) -> dict[str, Any] | None:
    try:
        answer = json.loads(text)
    except ValueError:
        try:
            answer = json.loads(_BARE_WORD.sub(_json_word, text))
        except ValueError:
            return None
    return answer if isinstance(answer, dict) else None


def _json_word(word: re.Match[str]) -> str:
    return "NaN" if word[1] is None else f"{word[1]}Infinity"


def _complaint(answer: Mapping[str, Any] | None, text: str) -> str:
    error = (answer or {}).get("error")
    if isinstance(error, dict):
        text = f"{error.get('type')}: {error.get('message')}"
    return printable(" ".join(text[:500].split())) or "nothing"
