"""What the next round is for, and how large it is, given how the run stands."""

from typing import NamedTuple

import numpy as np

from kenkf.solver.protocol import Context
from kenkf.solver.regression.validation import ValidationScore, ValidationSet
from kenkf.solver.surrogate.acquisition import Round, is_worth_testing, may_close, next_round
from kenkf.solver.surrogate.archive import Archive
from kenkf.solver.surrogate.closing import best_reused
from kenkf.solver.surrogate.fit import Surrogate
from kenkf.solver.surrogate.open_rounds import OpenRounds
from kenkf.solver.surrogate.progress import History, Status
from kenkf.solver.surrogate.sampling import Sampling
from kenkf.solver.surrogate.search import Images, seeks_better
from kenkf.support.arrays import Array


class Known(NamedTuple):
    archive: Archive
    validation: ValidationSet
    score: ValidationScore
    history: History
    """Of the iterations before this one."""
    reused: int
    status: Status
    rounds: OpenRounds


def planned_round(
    known: Known,
    surrogate: Surrogate,
    sampling: Sampling,
    spread: Array,
    batch: int,
    context: Context,
) -> Round:
    """`spread` is that of the rows that are not fitted."""
    rounds, is_accurate = known.rounds, bool(known.score.passed)
    is_close = is_worth_testing(surrogate, sampling)
    seeks, tests = seeks_better(surrogate, sampling, known.history), 0
    if is_close and not is_accurate:
        if context.workers:
            tests = rounds.tests_at_once(known.validation.fewest, batch, context)
        elif may_close(surrogate, sampling) and not seeks:
            tests = _closing_tests(known.validation, batch)
    size = rounds.next_size(len(known.archive.z), known.reused, batch, tests, context)
    aims = is_accurate, seeks, known.reused > 0 or context.workers > 0
    generator, running = context.randomness.generator("next round"), rounds.points
    asked = next_round(surrogate, sampling, size, *aims, spread, generator, running, tests)
    if is_accurate or is_close:
        asked = asked.exploring(Images(surrogate, known.archive, sampling.pool).but(running))
    if known.reused and context.randomness.iteration == 0:
        asked = asked.repeating(best_reused(known.archive, surrogate, known.reused))
    return asked


def _closing_tests(validation: ValidationSet, batch: int) -> int:
    """All that a verdict needs; but after such a round has failed, the next must refine again."""
    latest = np.count_nonzero(validation.rounds == validation.rounds.max(initial=0))
    return 0 if latest >= min(validation.fewest, batch) else validation.fewest
