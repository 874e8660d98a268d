"""The rounds whose runs are not all back. Without `execution.overlap` that is only the latest.

With it, the surrogate is fitted anew as soon as some runs are back, and learns from all of those.
But slow runs often lie in a part of the prior of their own, so a round's tests count only once all
its runs are back, and all those of the rounds before it. No test is then chosen by its speed.
A test is compared with the last surrogate that has not seen it, so the wait for it is not lost.

A run that is overdue gets a *backup*, a hair's breadth away, and the first of the two to end stands
for both. That overtakes a run which is slow by chance; where the place is slow, so is the backup.
The scheme is ours.
"""

import math
from collections.abc import Generator, Mapping
from dataclasses import replace
from enum import IntEnum
from typing import Annotated

import numpy as np

from kenkf.solver.checkpoint import Key, Stored
from kenkf.solver.protocol import Batch, Context, Request
from kenkf.solver.surrogate.acquisition import Purpose, Round
from kenkf.solver.surrogate.archive import Archive
from kenkf.solver.surrogate.evaluating import evaluate, some_of
from kenkf.solver.surrogate.fit import Surrogate
from kenkf.solver.surrogate.initial_design import usual_batch
from kenkf.solver.surrogate.inputs import input_size
from kenkf.solver.surrogate.sampling import moment_change
from kenkf.support.arrays import Array
from kenkf.support.bundles import bundle

# The runs at once, in usual rounds. More would mostly repeat each other.
MOST_AT_ONCE = 3
# In the runs that have come back since a round was planned, over those that are kept out. Where run
# times are even between 1 and 10, the slowest is back by 1.6. After the second, none are planned.
OVERDUE, STUCK = 1.75, 4.0
# Of the posterior's sd, in each coordinate. It changes a log-likelihood by about as much.
BACKUP_STEP = 1e-4
# They give the mean of a round's samples to 0.03 sd.
KEPT_SAMPLES = 1000
# Two sets of samples are alike if their means and sd differ by less than this, in sd. Our choice.
ALIKE = 0.5
# Of the tests that a verdict needs. The usual share of tests keeps more than this out. Our choice.
FEW_TESTS = 2 / 3


class Backup(IntEnum):
    """The numbers are stored."""

    NONE = 0
    OUT = 1
    FAILED = 2


@bundle
class OpenRound(Stored):
    asked: Annotated[Round, Key("")]
    number: Annotated[float, Key("number")]
    born: Annotated[float, Key("born")]
    """The length of the archive when it was planned."""
    samples: Annotated[Array, Key("samples")]
    """Of the surrogate that planned it."""
    places: Annotated[Array, Key("places")]
    """Each run's row in the archive; −1 while it is out."""
    backups: Annotated[Array, Key("backups")]

    @classmethod
    def planned(cls, asked: Round, number: int, born: int, samples: Array) -> "OpenRound":
        count = len(asked.z)
        return cls(asked, number, born, samples, np.full(count, -1.0), np.zeros(count))

    @property
    def out(self) -> list[int]:
        return [int(row) for row in np.flatnonzero(self.places < 0)]

    def point(self, row: int, is_backup: bool) -> Array:
        z = self.asked.z[row]
        spread = self.samples[:, : len(z)].std(axis=0)
        return np.asarray(z + BACKUP_STEP * spread if is_backup else z)

    def predicted_anew(self, surrogate: Surrogate) -> "OpenRound":
        """For the tests that are out. A test and its replicate always share one surrogate."""
        asked, tests = self.asked, self.asked.count(Purpose.TEST)
        is_out = self.places[: len(asked.residuals)] < 0
        replicates = len(is_out) - tests
        is_out[tests:] = is_out[:replicates] = is_out[tests:] & is_out[:replicates]
        if not len(rows := np.flatnonzero(is_out)):
            return self
        residuals, unfitted = asked.residuals.copy(), asked.unfitted.copy()
        residuals[rows] = surrogate.residuals(asked.z[rows])
        unfitted[rows] = surrogate.unfitted(asked.z[rows])
        return replace(self, asked=replace(asked, residuals=residuals, unfitted=unfitted))


@bundle
class _Header(Stored):
    """Beside it, the keys of the rounds begin with open0/, open1/ and so on."""

    count: Annotated[float, Key("open_count")]
    backups: Annotated[float, Key("open_backups")]
    samples: Annotated[Array, Key("open_samples")]


class OpenRounds:
    """It holds copies of the state's arrays, which it changes as runs come back."""

    def __init__(self, rounds: list[OpenRound], samples: Array, backups: float = 0) -> None:
        self._rounds = [
            replace(each, places=each.places.copy(), backups=each.backups.copy()) for each in rounds
        ]
        self._backups = backups
        self.samples = samples
        """Those from which the latest tests that count were drawn."""

    @staticmethod
    def are_in(carry: Mapping[str, Array]) -> bool:
        return "open_count" in carry

    @classmethod
    def of(cls, carry: Mapping[str, Array], samples: Array) -> "OpenRounds":
        if not cls.are_in(carry):
            return cls([], samples)
        header = _Header.of(carry)
        rounds = [OpenRound.of(carry, f"open{index}/") for index in range(int(header.count))]
        return cls(rounds, header.samples, header.backups)

    def carry(self) -> dict[str, Array]:
        arrays = _Header(len(self._rounds), self._backups, _thinned(self.samples)).carry()
        for index, each in enumerate(self._rounds):
            arrays |= replace(each, samples=_thinned(each.samples)).carry(f"open{index}/")
        return arrays

    def add(self, planned: OpenRound, context: Context) -> None:
        if planned.out:
            samples = _thinned(planned.samples) if context.workers else planned.samples
            self._rounds.append(replace(planned, samples=samples))

    @property
    def points(self) -> list[Array]:
        """Of the runs that are out."""
        return [each.asked.z[row] for each in self._rounds for row in each.out]

    def predict_anew(self, surrogate: Surrogate, samples: Array) -> None:
        """The tests that are out are as new to the latest surrogate, and a fair test of it if they
        were drawn from nearly its `samples`."""
        self._rounds = [
            each.predicted_anew(surrogate)
            if moment_change(each.samples, samples) <= ALIKE
            else each
            for each in self._rounds
        ]

    @property
    def has_overdue(self) -> bool:
        return any(each.backups[each.out].any() for each in self._rounds)

    def collect(
        self, archive: Archive, batch: int, reused: int, context: Context
    ) -> Generator[Request, Batch, Archive]:
        """The runs that come back for this iteration, which are to be joined to the archive."""
        runs, known, pace = archive.take(np.zeros(0, int)), len(archive.z), _Pace(batch, context)
        is_stuck = len(self.points) < pace.kept_out
        while self.points and not (context.workers and len(runs.z) >= pace.step):
            if context.workers:
                self._back_up(known + len(runs.z), reused, pace)
            runs = runs.joined((yield from self._next_runs(known + len(runs.z), context)))
            if is_stuck and not self._rounds[0].out:
                break
        return runs

    def _back_up(self, known: int, reused: int, pace: "_Pace") -> None:
        for each in self._rounds:
            for row in each.out if known - each.born > OVERDUE * pace.kept_out else ():
                if each.backups[row] == Backup.NONE and self._left(known - reused, pace) > 0:
                    each.backups[row], self._backups = Backup.OUT, self._backups + 1

    def _next_runs(self, known: int, context: Context) -> Generator[Request, Batch, Archive]:
        wanted = [(each, row, False) for each in self._rounds for row in each.out]
        backed = [(e, row, True) for e, row, _ in wanted if e.backups[row] == Backup.OUT]
        wanted = backed + wanted if context.workers else wanted
        z = np.array([each.point(row, is_backup) for each, row, is_backup in wanted])
        if context.workers:
            rows, runs = yield from some_of(z, context)
        else:
            rows, runs = np.arange(len(z)), (yield from evaluate(z, context))
        kept: list[int] = []
        for index, (each, row, is_backup) in enumerate(wanted[row] for row in rows):
            if is_backup and not runs.alive[index]:
                each.backups[row] = Backup.FAILED
            elif each.places[row] < 0:
                each.places[row] = known + len(kept)
                kept.append(index)
        return runs.take(np.array(kept, int))

    def closed(self) -> list[OpenRound]:
        """Takes out the oldest rounds, as far as all their runs are back."""
        count = next((at for at, each in enumerate(self._rounds) if each.out), len(self._rounds))
        closed, self._rounds = self._rounds[:count], self._rounds[count:]
        return closed

    def _left(self, spent: int, pace: "_Pace") -> float:
        return pace.budget - spent - self._backups - len(self.points)

    def tests_at_once(self, wanted: int, batch: int, context: Context) -> int:
        """Under overlap: all that are `wanted` for a verdict, if few are out and they leave half
        the workers to other runs; else 0. Over several rounds, they would wait for the last."""
        if 2 * wanted > _Pace(batch, context).kept_out:
            return 0
        out = sum((each.asked.purposes[each.out] == Purpose.TEST).sum() for each in self._rounds)
        return wanted if out < FEW_TESTS * wanted else 0

    def next_size(self, known: int, reused: int, batch: int, least: int, context: Context) -> int:
        """The runs to plan, given the length of the archive; `least` may lengthen the queue."""
        if not context.workers:
            return batch
        pace, out = _Pace(batch, context), len(self.points)
        if self._rounds and known - self._rounds[0].born > STUCK * pace.kept_out:
            return 0
        return int(
            max(min(max(pace.kept_out - out, least), self._left(known - reused, pace)), not out)
        )


class _Pace:
    def __init__(self, batch: int, context: Context) -> None:
        usual = max(batch, usual_batch(input_size(context.problem.prior)))
        self.step = math.ceil(batch / 2)
        """The runs between two fits."""
        workers = min(context.workers, MOST_AT_ONCE * usual)
        self.kept_out = workers + max(0, self.step - workers // 8)
        """By the next fit an eighth of the workers may idle: a longer queue holds older plans."""
        self.budget = context.max_evaluations or math.inf


def _thinned(samples: Array) -> Array:
    return samples[:: -(-len(samples) // KEPT_SAMPLES)]
