"""A model behind a UM-Bridge server, protocol 1.0."""

import json
import re
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
import urllib3

from kenkf.arrays import Array
from kenkf.errors import EvaluationError, InputError, suggestion
from kenkf.models.base import Model
from kenkf.text import printable

_CONNECT_SECONDS = 10.0
_QUESTION_SECONDS = 30.0
_KEPT_CONNECTIONS = 1024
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
        self._url, self._timeout, self._retries = url.rstrip("/"), timeout, retries
        self._connections = _connections()
        try:
            self._about = {"name": self._choose(name), "config": dict(config)}
            self._check_support()
            inputs = self._sizes("InputSizes", "inputSizes")
            self._output_sizes = self._sizes("OutputSizes", "outputSizes")
        except EvaluationError as error:
            raise InputError(f"{error}. Is a UM-Bridge server running there?", key="url") from None
        if sum(inputs) != size:
            raise InputError(
                f"the server's model takes {sum(inputs)} numbers (input sizes {inputs}), "
                f"but the prior has {size}"
            )
        self._cuts = np.cumsum(inputs)[:-1]
        self.output_size = sum(self._output_sizes)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in self.__dict__.items() if key != "_connections"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _connections=_connections())

    def __call__(self, members: Array) -> Array:
        vectors = [vector.tolist() for vector in np.split(members, self._cuts)]
        answer = self._ask("Evaluate", self._about | {"input": vectors}, self._timeout)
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
        info = self._question("Info", None)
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
        support = self._question("ModelInfo", {"name": self._about["name"]}).get("support")
        if not isinstance(support, dict) or not support.get("Evaluate"):
            raise InputError("the server's model does not support Evaluate", key="name")

    def _sizes(self, route: str, key: str) -> list[int]:
        sizes = self._question(route, self._about).get(key)
        if not isinstance(sizes, list) or not all(type(n) is int and n >= 0 for n in sizes):
            raise EvaluationError(f"{self._url}/{route} gave no list of sizes")
        return sizes

    def _question(self, route: str, body: Mapping[str, Any] | None) -> dict[str, Any]:
        return self._ask(route, body, self._timeout or _QUESTION_SECONDS)

    def _ask(
        self, route: str, body: Mapping[str, Any] | None, timeout: float | None
    ) -> dict[str, Any]:
        for attempt in range(self._retries):
            try:
                return self._request(route, body, timeout)
            except EvaluationError:
                time.sleep(0.1 * 2 ** min(attempt, 6))
        return self._request(route, body, timeout)

    def _request(
        self, route: str, body: Mapping[str, Any] | None, timeout: float | None
    ) -> dict[str, Any]:
        url = f"{self._url}/{route}"
        limits = urllib3.Timeout(connect=min(timeout or np.inf, _CONNECT_SECONDS), read=timeout)
        try:
            response = self._connections.request(
                "GET" if body is None else "POST", url, json=body, timeout=limits, retries=False
            )
        except urllib3.exceptions.ReadTimeoutError:
            raise EvaluationError(f"{url} timed out after {timeout:g} s") from None
        except urllib3.exceptions.HTTPError as error:
            raise EvaluationError(f"no answer from {url}: {_cause(error)}") from None
        text = response.data.decode(errors="replace")
        answer = _parse(text)
        if response.status == 200 and answer is not None and not answer.get("error"):
            return answer
        message = f"{url} answered HTTP {response.status}: {_complaint(answer, text)}"
        raise InputError(message) if response.status == 400 else EvaluationError(message)


def _connections() -> urllib3.PoolManager:
    return urllib3.PoolManager(maxsize=_KEPT_CONNECTIONS)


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


def _cause(error: BaseException) -> str:
    """The innermost reason, without urllib3's object addresses."""
    while inner := error.__cause__ or error.__context__:
        error = inner
    return getattr(error, "strerror", None) or str(error)
