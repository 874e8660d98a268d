"""From a run and its targets to their drivers, and the rows that are worth measuring."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from itertools import islice
from os import PathLike
from typing import Any

import numpy as np

from kenkf.errors import InputError
from kenkf.explaining.chance import threshold
from kenkf.explaining.conditions import outputs_where, table_of
from kenkf.explaining.drivers import exact_shares, sampled_shares
from kenkf.explaining.readings import readings_of
from kenkf.explaining.samples import Samples, distinct, doubts, samples_of
from kenkf.explaining.targets import Target, target_of
from kenkf.explaining.worth import best_rows
from kenkf.problem.rows import Role, Rows
from kenkf.store.run import Run
from kenkf.support.arrays import Indices
from kenkf.support.threads import single_threaded_blas

# The length of `worth`. Each entry costs a pass over all the candidates' samples.
MOST_READINGS = 50


@dataclass(frozen=True)
class Explanation:
    """What `kenkf explain --json` prints."""

    target: str
    mean: float
    sd: float
    drivers: dict[str, float]
    """By block, the largest first: the share of the variance that knowing it would remove."""
    worth: list[dict[str, Any]]
    """The rows to measure, in order: `line`, `index`, `column`, and the target's `sd` by then."""
    candidates: int
    resolution: float
    """A smaller share of the variance cannot be told from chance, and counts as 0."""
    warnings: list[str]

    def as_json(self) -> dict[str, Any]:
        return asdict(self)


def explain(
    run: Run | str | PathLike[str], target: str, candidates: str | None = None
) -> Explanation:
    """What drives a target's uncertainty, and what to measure next. It makes no model run.

    `target` is a parameter, a derived quantity, or a condition on the data's rows, which stands
    for their mean output. `candidates` is a condition too; by default they are the other rows
    without an observation.
    """
    run = run if isinstance(run, Run) else Run(run)
    samples, rows = samples_of(run), None
    with _about("the target"):
        found = target_of(target.strip(), run, samples)
    if candidates is not None:
        with _about("the candidates"):
            rows = outputs_where(candidates, table_of(run))
    return explanations(run, samples, [found], rows)[0]


@contextmanager
def _about(what: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{what}: {error.args[0]}") from None


@single_threaded_blas()
def explanations(
    run: Run,
    samples: Samples,
    targets: Sequence[Target],
    candidates: Indices | None = None,
    most: int = MOST_READINGS,
) -> list[Explanation]:
    """Targets of one kind share the work on each block."""
    found, rows = [], run.prediction.rows
    for target, drivers in zip(targets, _drivers(run, samples, targets), strict=True):
        others = np.setdiff1d(rows.having(Role.UNOBSERVED), target.rows)
        chosen = others if candidates is None else candidates
        worth, warnings = _worth(run, samples, target, chosen, most)
        limit = threshold(max(len(chosen), len(drivers))) / samples.count
        about = target.name, target.mean, target.sd, drivers, worth, len(chosen)
        found.append(Explanation(*about, float(np.tanh(limit**0.5) ** 2), doubts(run) + warnings))
    return found


def _drivers(run: Run, samples: Samples, targets: Sequence[Target]) -> list[dict[str, float]]:
    values = np.column_stack([target.deviations for target in targets])
    members = samples.members[: len(values)]
    reachable = np.square(values).sum(axis=0) / [target.sd**2 for target in targets]
    if not samples.is_exact:
        members, values = members[kept := distinct(members)], values[kept]
    blocks = run.layout.of_members(members)
    varied = {name for name, block in blocks.items() if samples.deviations(block).any()}
    found = [dict.fromkeys(blocks, 0.0) for _ in targets]
    for name in varied:
        is_all = [target.blocks & varied == {name} for target in targets]
        if all(is_all):
            shares = np.ones(len(targets))
        elif samples.is_exact:
            # The root lacks the directions that the data leave open, in which such an entry moves.
            has_error = np.isfinite(run.layout.of_members(run.std[None])[name])
            shares = exact_shares(blocks[name] * has_error, values)
        else:
            shares = sampled_shares(blocks[name], values, samples.independent_share, len(varied))
        for own, share in zip(found, np.where(is_all, 1, shares * reachable), strict=True):
            own[name] = float(np.clip(share, 0, 1))
    return [dict(sorted(own.items(), key=lambda item: -item[1])) for own in found]


def _worth(
    run: Run, samples: Samples, target: Target, candidates: Indices, most: int
) -> tuple[list[dict[str, Any]], list[str]]:
    """The rows that do not help come last, and leave the sd as it is."""
    if not len(candidates):
        return [], []
    readings, sd = readings_of(run, samples, candidates), target.sd
    reachable = float(target.deviations @ target.deviations)
    deviations = target.deviations[: len(samples.outputs)]
    if not samples.is_exact and deviations.any():
        deviations = deviations - deviations.mean()
        deviations *= np.sqrt(reachable / (deviations @ deviations))
    by_row: dict[int, float] = {}
    ranked = best_rows(deviations, readings.deviations, readings.noise, samples.count)
    for column, left in islice(ranked, most):
        sd = float(np.sqrt(max(target.sd**2 - reachable, 0) + left))
        by_row[int(readings.rows[column])] = sd
    idle = [row for row in readings.rows[:most].tolist() if row not in by_row]
    by_row |= dict.fromkeys(idle[: most - len(by_row)], sd)
    rows = run.prediction.rows
    return [place_of(rows, row) | {"sd": sd} for row, sd in by_row.items()], readings.warnings


def place_of(rows: Rows, output: int) -> dict[str, Any]:
    """`line` is None for data from a file without lines, and `column` for a single column."""
    index, column = divmod(output, rows.width)
    return {
        "line": None if rows.lines is None else int(rows.lines[output]),
        "index": index,
        "column": rows.columns[column] if len(rows.columns) > 1 else None,
    }
