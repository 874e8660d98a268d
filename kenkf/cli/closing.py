"""What a run says when it ends."""

import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from kenkf.cli.streams import Output, warn
from kenkf.report.result import Result
from kenkf.report.run_tables import answer_tables
from kenkf.report.tables import Table, plain_lines
from kenkf.report.verdict import run_verdict
from kenkf.store.run import Run
from kenkf.support.text import count, number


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


def show_tables(tables: Sequence[Table], output: Output) -> None:
    """Plainly, since Rich is slow to load."""
    for table in tables:
        output.line()
        for line in plain_lines(table):
            output.line(line)
    output.line()


def show_summary(run: Run, output: Output, already_said: set[str]) -> None:
    summary = run.summary
    for warning in summary["warnings"]:
        if warning not in already_said and (output.as_json or warning != summary["message"]):
            warn(warning)
    if output.as_json:
        output.json(summary)
        return
    output.line(f"{run_verdict(summary).headline}. {summary['message']}")
    error = summary["relative_error"]
    output.line(
        f"{summary['method']}: {count(summary['iterations'], 'iteration')}, "
        f"{summary['evaluations']:,} evaluations, misfit {number(summary['misfit'], 5)}"
        + ("" if error is None else f", relative error {error:.3g}")
    )
    show_tables(answer_tables(Result.of_run(run)), output)
    output.point_to(summary["run_dir"])
