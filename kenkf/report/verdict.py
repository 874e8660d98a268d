"""What a report opens with: whether to believe the result, and what to worry about."""

import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from kenkf.arrays import Array
from kenkf.report.sources import DAMAGED, NOT_STARTED, Item
from kenkf.text import count, number

Tone = Literal["good", "caution", "bad", "neutral"]

MOST_WARNINGS = 8


@dataclass(frozen=True)
class Verdict:
    tone: Tone
    headline: str
    sentences: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def _warnings(summary: Mapping[str, Any]) -> list[str]:
    return [str(text) for text in summary["warnings"] if text != summary["message"]]


def outcome(summary: Mapping[str, Any]) -> str:
    """In a word or two, for a table."""
    if summary["status"] != "finished":
        return str(summary["status"]).replace("_", " ")
    if not summary["converged"]:
        return "not converged"
    return "poor fit" if summary["poor_fit"] else "converged"


def run_verdict(summary: Mapping[str, Any]) -> Verdict:
    status, message = summary["status"], summary["message"]
    warnings = _warnings(summary)
    sentences = [str(message)] if message else []
    if status == "finished" and summary["poor_fit"]:
        sentences.append(
            f"The misfit is {number(summary['misfit'], 4)}, where noise alone would give about "
            f"{number(summary['K'])}. Do not rely on the estimates or on their spread."
        )
    if status == "running":
        sentences.append("These are the iterations stored so far; report again to see more.")
    if status == "interrupted":
        sentences.append(f"To go on: kenkf resume {shlex.quote(summary['run_dir'])}")
    converged: tuple[Tone, str] = ("good", "Converged")
    if warnings:
        converged = ("caution", f"Converged, with {count(len(warnings), 'warning')}")
    headlines: dict[str, tuple[Tone, str]] = {
        "converged": converged,
        "poor fit": ("bad", "Finished, but the fit is far from the noise level"),
        "not converged": ("bad" if summary["poor_fit"] else "caution", "Not converged"),
        "running": ("neutral", "Still running"),
        "interrupted": ("caution", "Interrupted"),
    }
    word = outcome(summary)
    return Verdict(*headlines.get(word, ("bad", word.capitalize())), sentences, warnings)


def tally(items: Sequence[Item]) -> str:
    counts = Counter(outcome(item.summary) for item in items)
    if len(items) == 1:
        return next(iter(counts))
    return ", ".join(f"{amount:,} {word}" for word, amount in counts.most_common())


def comparison_verdict(items: Sequence[Item]) -> Verdict:
    outcomes = {outcome(item.summary) for item in items}
    warnings = _common_warnings(items)
    tone: Tone = "good"
    if outcomes & {"failed", DAMAGED, "poor fit"}:
        tone = "bad"
    elif outcomes & {"not converged", "interrupted"} or warnings:
        tone = "caution"
    elif any(item.summary["status"] in ("running", NOT_STARTED) for item in items):
        tone = "neutral"
    methods: dict[str, set[str]] = {}
    for summary in (item.summary for item in items if item.summary["spread_note"]):
        methods.setdefault(summary["spread_note"], set()).add(str(summary["method"]))
    sentences = [f"{', '.join(sorted(names))}: {note}" for note, names in methods.items()]
    return Verdict(tone, f"{count(len(items), 'run')}: {tally(items)}", sentences, warnings)


def _common_warnings(items: Sequence[Item]) -> list[str]:
    """Those that differ only in their numbers count as one, and the first stands for them."""
    kinds: dict[str, list[tuple[Item, str]]] = {}
    for item in items:
        for text in _warnings(item.summary):
            kinds.setdefault("".join(filter(str.isalpha, text)), []).append((item, text))
    found = []
    for cases in sorted(kinds.values(), key=len, reverse=True)[:MOST_WARNINGS]:
        item, text = cases[0]
        others = f" and {count(len(cases) - 1, 'other run')}" if len(cases) > 1 else ""
        found.append(f"{item.label}{others}: {text}")
    if len(kinds) > MOST_WARNINGS:
        found.append(f"{count(len(kinds) - MOST_WARNINGS, 'more kind')} of warning: see --json.")
    return found


def moments_verdict(summary: Mapping[str, Any], arrays: Mapping[str, Array]) -> Verdict:
    error, variances = summary["relative_error"], arrays["diagnostics/v"]
    sentences = [
        f"The misfit is {number(summary['misfit'], 5)}"
        + ("." if error is None else f", and the relative error {number(error)}.")
        + f" The trace of the covariance went from {variances[0]:.4g} to {variances[-1]:.4g}."
    ]
    if summary["d"] == 1:
        m, C = float(arrays["mean"][0]), float(variances[-1])
        sentences.append(f"The mean is m = {m:.6g}, and the second moment E = {m * m + C:.6g}.")
        sentences += map(_equilibrium, summary["equilibria"])
        if summary["lambda_bound"] is not None:
            bound = summary["lambda_bound"]
            sentences.append(
                f"With noise, the unstable equilibrium has E < 0 once λ > {bound:.6g}, "
                f"that is, Lambda > {bound * bound:.6g}."
            )
    headline = f"Moment equations (J = ∞) solved to t = {summary['time']:g}"
    return Verdict("neutral", headline, sentences, summary["warnings"])


def _equilibrium(point: Mapping[str, Any]) -> str:
    place, (slow, fast) = f"(m, E) = ({point['m']:.6g}, {point['E']:.6g})", point["eigenvalues"]
    if not fast:
        return (
            f"The equilibrium {place} is not stable: both eigenvalues are 0, and the whole "
            "parabola E = m² is at rest."
        )
    kind = "stable" if point["stable"] else "unstable"
    return f"The equilibrium {place} is {kind}, with eigenvalues {slow:.6g} and {fast:.6g}."
