"""The model runs that a prediction need not make: the fit's own, and those of a broken-off try."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from kenkf.config.fingerprint import Changes, FileHashes, model_digest
from kenkf.config.models.named_files import content_digest
from kenkf.config.schema import Config
from kenkf.driving.model_watch import ModelWatch
from kenkf.driving.predicting.evaluations import Evaluations
from kenkf.errors import InputError, RunError
from kenkf.executors import Evaluated, Executor
from kenkf.executors.usage import Usage
from kenkf.store import names
from kenkf.store.history import History
from kenkf.store.journal import Journal
from kenkf.store.problem_file import ProblemFile
from kenkf.store.run import Run
from kenkf.store.summary import concerns_in
from kenkf.support.arrays import Array, Indices


class KnownOutputs:
    """`table` has the new inputs, if there are any. A model that costs nothing is simply run."""

    def __init__(self, run: Run, config: Config, table: Path | None) -> None:
        self._run, self._found = run, dict[bytes, Array]()
        self._watch = ModelWatch(config.model, "Undo the change, or predict again.")
        self._journal: Journal | None = None
        self.has_same_inputs = False
        """Whether the model and its inputs are those of the fit."""
        # A run directory that is read-only or full only goes without a journal.
        with suppress(InputError, RunError, OSError):
            if not config.has_free_model:
                self._identify(config, table)

    def _identify(self, config: Config, table: Path | None) -> None:
        begun = ProblemFile.read(self._run.path)
        hashes = FileHashes().of(config, known=begun.input_hashes)
        changes, own = Changes.between(begun, config, hashes), hashes.get(str(config.data.file))
        inputs = content_digest(table) if table else own
        self.has_same_inputs = inputs == own and not (
            changes.model
            or changes.mended
            or any(key.startswith("data.") for key in changes.problem)
            or any(concern.code == "model_changed" for concern in concerns_in(self._run.summary))
        )
        question = f"{inputs} {config.data.model_dump_json(exclude={'file'})}".encode()
        digest = hashlib.sha256(model_digest(config, hashes, begun) + question).digest()
        self._path = self._run.path / names.PREDICTIONS / f"{digest.hex()[:16]}.log"
        self._journal = Journal(self._path, digest)

    def look_up(self, members: Array) -> int:
        """Returns how many of them need no run."""
        if self._journal is None:
            return 0
        keys = [member.tobytes() for member in members]
        wanted = set(keys)
        with suppress(InputError):
            for made in History(self._run.path).evaluations(None) if self.has_same_inputs else ():
                for member, outputs in zip(*made, strict=True):
                    if member.tobytes() in wanted and not np.isnan(outputs).all():
                        self._found[member.tobytes()] = outputs.copy()
        self._found |= {keys[row]: y for row, y in self._journal.recall(0, members).items()}
        return sum(key in self._found for key in keys)

    def evaluate(self, executor: Executor, members: Array, anew: bool) -> Iterator[Evaluated]:
        """As the executor's own. With `anew`, all are run."""
        keys = [member.tobytes() for member in members] if self._found and not anew else []
        known = [row for row, key in enumerate(keys) if key in self._found]
        for row in known:
            yield Evaluated(slice(row, row + 1), self._found[keys[row]][None], {})
        rows = np.delete(np.arange(len(members)), known)
        for piece in executor.evaluate(members[rows] if known else members):
            self._watch.check(len(piece.errors) < len(piece.outputs))
            self._keep(members[rows[piece.rows]], piece)
            yield from _placed(piece, rows) if known else [piece]

    def _keep(self, members: Array, piece: Evaluated) -> None:
        good = ~np.isnan(piece.outputs).all(axis=1)
        if self._journal is not None and good.any():
            with suppress(RunError, OSError):
                self._path.parent.mkdir(exist_ok=True)
                self._journal.add(0, members[good], piece.outputs[good])

    def forget(self) -> None:
        """Once the result is safe. Files cannot show all that a model may depend on later."""
        if self._journal is not None:
            with suppress(OSError):
                self._path.unlink(missing_ok=True)
                self._path.parent.rmdir()


def _placed(piece: Evaluated, rows: Indices) -> Iterator[Evaluated]:
    """Row by row, at their places among all the members."""
    for at, outputs in enumerate(piece.outputs, piece.rows.start):
        row = int(rows[at])
        errors = {row: piece.errors[at]} if at in piece.errors else {}
        yield replace(piece, rows=slice(row, row + 1), outputs=outputs[None], errors=errors)


@dataclass
class _Recalling:
    known: KnownOutputs
    executor: Executor
    anew: bool
    usage: Usage

    @property
    def workers(self) -> int:
        return self.executor.workers

    def evaluate(self, members: Array, room: Array | None = None) -> Iterator[Evaluated]:
        return self.known.evaluate(self.executor, members, self.anew)


@dataclass
class RecallingEvaluations(Evaluations):
    known: KnownOutputs = field(kw_only=True)

    @contextmanager
    def executor(self, keep: Path | None = None) -> Iterator[Executor]:
        """A member whose files are to be kept is run in any case."""
        with super().executor(keep) as executor:
            yield _Recalling(self.known, executor, keep is not None, executor.usage)
