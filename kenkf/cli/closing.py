"""What a run says when it ends."""

import shlex
from collections.abc import Mapping
from typing import Any

from kenkf.cli.streams import Output, say
from kenkf.text import count, number

MOST_LISTED_ENTRIES = 12
_SPREAD_HEADINGS = {"standard_error": "standard error", "posterior": "posterior sd"}


def _estimates(summary: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    digits, rows = 10 if summary["spread"] == "standard_error" else 6, []
    for name, block in summary["parameters"].items():
        mean, std = block["mean"], block["std"]
        if not isinstance(mean, list):
            rows.append((name, number(mean, digits), number(std, 3)))
        elif len(mean) <= MOST_LISTED_ENTRIES:
            rows += [
                (f"{name}[{i}]", number(m, digits), number(s, 3))
                for i, (m, s) in enumerate(zip(mean, std, strict=True))
            ]
        else:
            rows.append(
                (f"{name} ({len(mean)} entries)", f"{min(mean):.3g} to {max(mean):.3g}", "")
            )
    return rows


def advice_after(summary: Mapping[str, Any]) -> str:
    """For a run that failed or was interrupted."""
    if summary["stop_reason"] in ("diverged", "no_spread"):
        return f"What was done is stored in {summary['run_dir']}"
    command = f"kenkf resume {shlex.quote(summary['run_dir'])}"
    if summary["status"] == "interrupted":
        return f"What was done is stored. To go on: {command}"
    own = shlex.quote(summary.get("config_file") or "FILE")
    return (
        f"What was done is stored. Once that is mended: {command}\n"
        f"If the mend is in your config, add --config {own}"
    )


def show_summary(summary: Mapping[str, Any], output: Output, already_said: set[str]) -> None:
    for warning in summary["warnings"]:
        if warning not in already_said and (output.as_json or warning != summary["message"]):
            say(f"Warning: {warning}")
    if output.as_json:
        output.json(summary)
        return
    verdict = "Finished, but the fit is poor" if summary["poor_fit"] else "Converged"
    output.line(f"{verdict if summary['converged'] else 'Not converged'}. {summary['message']}")
    error, noise = summary["relative_error"], summary["noise_std"]
    output.line(
        f"{summary['method']}: {count(summary['iterations'], 'iteration')}, "
        f"{summary['evaluations']:,} evaluations, misfit {number(summary['misfit'], 5)}"
        + ("" if error is None else f", relative error {error:.3g}")
        + ("" if noise is None else f", estimated noise std {noise:.4g}")
    )
    if rows := _estimates(summary):
        rows.insert(0, ("parameter", "estimate", _SPREAD_HEADINGS.get(summary["spread"], "spread")))
        first, second = (max(len(row[column]) for row in rows) for column in (0, 1))
        output.line()
        for name, mean, std in rows:
            output.line(f"  {name:<{first}}  {mean:>{second}}  {std}".rstrip())
    output.line()
    output.line(summary["spread_note"])
    output.line(f"The results are in {summary['run_dir']}")
    output.line(f"To see them: kenkf report {shlex.quote(summary['run_dir'])}")
