"""A sweep's error, cost and estimates against each swept key: medians, with ranges."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from kenkf.report.charts.base import COLOURS, MARKERS, Axes, Chart, finish, label
from kenkf.report.sources import Item, finished_values
from kenkf.report.sweep_tables import MOST_COMPARED_PARAMETERS, scalar_names
from kenkf.support.text import is_number, printable, setting, short_key, spell

MOST_KEYS, MOST_TICKS = 3, 10


@dataclass(frozen=True)
class Measure:
    name: str
    keys: tuple[str, ...]
    """Where it is in a summary."""
    log: bool = True


def _places(values: Sequence[Any]) -> tuple[dict[str, float], bool]:
    """Each value's place on the axis, and whether that is the value itself."""
    numbers = sorted({value for value in values if is_number(value)})
    words = dict.fromkeys(setting(value) for value in values if not is_number(value))
    # A zero among decades, as in Lambda = 0, 1e-4, 1, suits neither a linear nor a log axis.
    if words or (len(numbers) > 2 and numbers[0] == 0 and numbers[-1] > 50 * numbers[1]):
        return {text: float(n) for n, text in enumerate([*map(setting, numbers), *words])}, False
    return {setting(value): float(value) for value in numbers}, True


def _series(items: Sequence[Item], key: str) -> dict[str, list[Item]]:
    """By the other keys' values; pooled if those are too many to tell apart."""
    series: dict[str, list[Item]] = {}
    for item in items:
        others = {k: v for k, v in item.summary["overrides"].items() if k != key}
        series.setdefault(spell(others), []).append(item)
    return series if len(series) <= len(COLOURS) else {"all other settings together": list(items)}


def _draw(items: Sequence[Item], key: str, measure: Measure, axes: Axes) -> None:
    places, numeric = _places([item.summary["overrides"][key] for item in items])
    ordered = any(is_number(item.summary["overrides"][key]) for item in items)
    series = _series(items, key)
    for number, (name, members) in enumerate(series.items()):
        samples: dict[float, list[float]] = {}
        for item in members:
            place = places[setting(item.summary["overrides"][key])]
            for value in finished_values([item], *measure.keys):
                samples.setdefault(place, []).append(value)
        if not (x := sorted(samples)):
            continue
        low, middle, high = np.array([np.quantile(samples[at], [0, 0.5, 1]) for at in x]).T
        shift = 0 if numeric else 0.3 * (number - (len(series) - 1) / 2) / len(series)
        style: dict[str, Any] = {"color": COLOURS[number], "marker": MARKERS[number]}
        style |= {"linestyle": "-" if ordered else "", "elinewidth": 1, "capsize": 2.5}
        ranges = np.maximum([middle - low, high - middle], 0)
        axes.errorbar(np.add(x, shift), middle, ranges, label=label(name) or None, **style)
    values = finished_values(items, *measure.keys)
    if measure.log and 0 < 4 * min(values) < max(values):
        axes.set_yscale("log")
    _mark_places(axes, places, numeric)
    finish(axes, short_key(key), measure.name)


def _mark_places(axes: Axes, places: dict[str, float], numeric: bool) -> None:
    ticks = list(places.values())
    if numeric:
        log = 0 < 8 * ticks[0] <= ticks[-1]
        if log:
            axes.set_xscale("log")
        gaps = np.diff(np.log(ticks) if log else ticks)
        if gaps.min() < gaps.sum() / MOST_TICKS:
            return
    else:
        axes.set_xlim(-0.5, len(ticks) - 0.5)
    stride = -(-len(ticks) // MOST_TICKS)
    texts = [printable(text, 24) for text in places][::stride]
    axes.set_xticks(ticks[::stride], texts)


def charts(items: Sequence[Item]) -> list[Chart]:
    shared = [
        k for k in items[0].summary["overrides"] if all(k in i.summary["overrides"] for i in items)
    ]
    keys = [k for k in shared if len(_places([i.summary["overrides"][k] for i in items])[0]) > 1]
    measures = [Measure("relative error", ("relative_error",))]
    if not finished_values(items, "relative_error"):
        measures = [Measure("misfit", ("misfit",))]
        for name in scalar_names(items)[:MOST_COMPARED_PARAMETERS]:
            measures.append(Measure(f"estimate of {name}", ("parameters", name, "mean"), log=False))
    measures += [Measure("seconds", ("seconds",)), Measure("evaluations", ("evaluations",))]
    return [
        Chart(
            f"{measure.name.replace(' ', '-')}-against-{short_key(key)}",
            f"{measure.name[0].upper()}{measure.name[1:]} against {short_key(key)}",
            "The median over the finished repeats, and their range.",
            partial(_draw, items, key, measure),
        )
        for key in keys[:MOST_KEYS]
        for measure in measures
        if finished_values(items, *measure.keys)
    ]
