"""What a run says when it ends."""

import shlex
from collections.abc import Mapping
from typing import Any

from kenkf.cli.streams import Output, warn
from kenkf.judging.standing import outcome
from kenkf.report.result import Result
from kenkf.report.run_tables import estimates_table
from kenkf.report.verdict import run_verdict
from kenkf.store.run import Run
from kenkf.text import count, number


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


def _show_estimates(run: Run, output: Output) -> None:
    """The first columns of the report's table; plainly, since Rich is slow to load."""
    table = estimates_table(Result.of_run(run))
    rows = [row[:3] for row in (table.headers, *table.rows)]
    first, second = (max(len(row[column]) for row in rows) for column in (0, 1))
    output.line()
    for name, mean, *spread in rows:
        output.line("  ".join(["", name.ljust(first), mean.rjust(second), *spread]))
    output.line()
    output.line(table.note)


def show_summary(run: Run, output: Output, already_said: set[str]) -> None:
    summary = run.summary
    for warning in summary["warnings"]:
        if warning not in already_said and (output.as_json or warning != summary["message"]):
            warn(warning)
    if output.as_json:
        output.json(summary)
        return
    headline = run_verdict(summary).headline
    if outcome(summary) == "poor fit":
        headline = "Finished, but the fit is poor"
    output.line(f"{headline}. {summary['message']}")
    error, noise = summary["relative_error"], summary["noise_std"]
    output.line(
        f"{summary['method']}: {count(summary['iterations'], 'iteration')}, "
        f"{summary['evaluations']:,} evaluations, misfit {number(summary['misfit'], 5)}"
        + ("" if error is None else f", relative error {error:.3g}")
        + ("" if noise is None else f", estimated noise std {noise:.4g}")
    )
    _show_estimates(run, output)
    output.point_to(summary["run_dir"])
