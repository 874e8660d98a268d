"""The table that compares models: by the evidence, AIC and BIC, and held-back data.

Each can compare only runs of the same observations, so settings fall into groups by their data.
"""

import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from statistics import median, stdev
from typing import NamedTuple

import numpy as np

from kenkf.checks.verdict import outcome
from kenkf.problem.rows import Role
from kenkf.report.sources import Item, by_label, finished_values, label_heading
from kenkf.report.tables import Table, table_of
from kenkf.store.run import Run
from kenkf.support.text import NOTHING, listing, number, percent, printable

# A smaller difference of log evidence, or of half an information criterion, is a factor under e:
# too little to choose by. Nor is one within so many of its standard errors enough.
SLIGHT, ERRORS = 1.0, 2.0
MOST_HELD_BACK_SERIES = 3
_UNSOUND = {"not converged", "in doubt"}
# Each key's name, and the factor that puts it on the scale of a log-likelihood.
_CRITERIA = {"log_evidence": ("log evidence", 1.0), "aic": ("AIC", -0.5), "bic": ("BIC", -0.5)}


class _Setting(NamedTuple):
    label: str
    items: list[Item]
    """Its finished repeats."""
    fitted: frozenset[str]
    held_back: frozenset[str]
    """Digests of those observations. Repeats with synthetic data each have their own."""

    def values(self, *keys: str) -> list[float]:
        return finished_values(self.items, *keys)

    def value(self, *keys: str) -> float | None:
        return median(values) if (values := self.values(*keys)) else None

    def error(self, key: str) -> float | None:
        """Of one run: as the runs state it, or as repeats on the same data scatter if more."""
        values, stated = self.values(key), self.value(f"{key}_error")
        is_repeated = key == "log_evidence" and len(values) > 2 and len(self.fitted) == 1
        return max(stdev(values), stated or 0) if is_repeated else stated


def _digests(run: Run) -> tuple[str, ...]:
    """Of the fitted and the held-back observations, in any order of the rows."""
    rows, found = run.prediction.rows, []
    for role in (Role.FITTED, Role.HELD_BACK):
        chosen = rows.having(role)
        values, sides = rows.values[chosen] + 0.0, np.sign(rows.side_of_each[chosen])
        order = np.lexsort((sides, values))
        found.append(hashlib.sha256(values[order].tobytes() + sides[order].tobytes()).hexdigest())
    return tuple(found)


def _setting(label: str, items: Sequence[Item]) -> _Setting | None:
    finished = [item for item in items if item.summary["status"] == "finished"]
    read = [(item, digests) for item in finished if (digests := item.read(_digests))]
    if not read:
        return None
    fitted, held_back = map(frozenset, zip(*(digests for _, digests in read), strict=True))
    return _Setting(printable(label, 120), [item for item, _ in read], fitted, held_back)


def choice_tables(items: Sequence[Item]) -> list[Table]:
    """None where no run has anything to compare models by."""
    groups = by_label(items)
    keys = (*_CRITERIA, "validation")
    if len(groups) < 2 or not any(item.summary.get(key) for item in items for key in keys):
        return []
    settings = [found for label, own in groups.items() if (found := _setting(label, own))]
    if len(settings) < 2:
        return []
    words = {label_heading(items): [setting.label for setting in settings]}
    for name, data in (
        ("fitted data", [setting.fitted for setting in settings]),
        ("held-back data", [setting.held_back for setting in settings]),
    ):
        if len(sets := list(dict.fromkeys(data))) > 1:
            words[name] = [f"set {sets.index(own) + 1}" for own in data]
    columns = words | _criteria(settings) | _held_back(settings)
    notes = [*_preferences(settings), *_limits(settings, words)]
    return [table_of("Which model is better", columns, len(words), " ".join(notes))]


def _criteria(settings: list[_Setting]) -> dict[str, list[str]]:
    columns = {}
    for key, (name, _) in _CRITERIA.items():
        found = [(setting.value(key), setting.error(key)) for setting in settings]
        columns[name] = [
            NOTHING if value is None else f"{value:z,.2f}" + (f" ± {error:.2f}" if error else "")
            for value, error in found
        ]
    return columns


def _held_back(settings: list[_Setting]) -> dict[str, list[str]]:
    summaries = (item.summary for setting in settings for item in setting.items)
    named = (name for summary in summaries for name in summary["validation"] or ())
    series, columns = list(dict.fromkeys(named)), {}
    for name in series[:MOST_HELD_BACK_SERIES]:
        of = f" of {printable(name, 30)}" if len(series) > 1 else ""
        scores = [[s.value("validation", name, k) for s in settings] for k in ("rmse", "coverage")]
        columns[f"held-back RMSE{of}"] = list(map(number, scores[0]))
        columns[f"in the 95% band{of}"] = list(map(percent, scores[1]))
    return columns


def _preferences(settings: list[_Setting]) -> Iterator[str]:
    """Within each set of data, of the best against the second best."""
    sets = list(dict.fromkeys(setting.fitted for setting in settings))
    for place, data in enumerate(sets, 1):
        for key, (name, factor) in _CRITERIA.items():
            scored = [
                (factor * value, setting)
                for setting in settings
                if setting.fitted == data and (value := setting.value(key)) is not None
            ]
            if len(scored) < 2:
                continue
            (high, best), (low, second) = sorted(scored, key=lambda pair: -pair[0])[:2]
            error = math.hypot(best.error(key) or 0, second.error(key) or 0)
            subject = f"{'In set ' + str(place) + ', the' if len(sets) > 1 else 'The'} {name}"
            if high - low < max(SLIGHT, ERRORS * error):
                yield f"{subject} cannot tell {best.label} from {second.label}."
            else:
                margin = f"{(high - low) / abs(factor):,.1f}" + (f" ± {error:.1f}" if error else "")
                yield f"{subject} favours {best.label}, by {margin} over {second.label}."


def _limits(settings: list[_Setting], words: Mapping[str, list[str]]) -> Iterator[str]:
    """What the table cannot compare."""
    if "fitted data" in words:
        yield (
            "Runs that fitted different data are not comparable by evidence, AIC, BIC or misfit; "
            "compare only within a set."
        )
    if "held-back data" in words:
        yield "Runs that held back different rows are not comparable by them."
    has = {key: [s for s in settings if s.value(key) is not None] for key in _CRITERIA}
    if has["log_evidence"] and has["aic"]:
        yield "A log evidence is not comparable with an AIC or a BIC."
    if without := [s.label for s in settings if not any(s in own for own in has.values())]:
        yield (
            f"There is no criterion for {listing(without, 3)}: smc and emulator give the evidence "
            "where the noise is given or has a prior, and least_squares gives AIC and BIC."
        )
    if doubted := [
        s.label for s in settings if any(outcome(i.summary) in _UNSOUND for i in s.items)
    ]:
        yield f"The numbers of {listing(doubted, 3)} may be off: see the outcome."
    yield (
        "A higher evidence is better, as is a lower AIC, BIC or RMSE. The misfit cannot choose, "
        "since it favours the larger model."
    )
