"""`kenkf run`, `resume` and `check`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from kenkf.cli.loading import importing_quickly
from kenkf.cli.options import ConfigPath, Json, Out, Set, read_config
from kenkf.cli.spending import duration
from kenkf.cli.streams import command, say, warn
from kenkf.errors import RunError
from kenkf.support.text import count

if TYPE_CHECKING:
    from kenkf.cli.progress import Progress
    from kenkf.driving.checking import DeepCheck


@contextmanager
def _shown_run(as_json: bool) -> Iterator["Progress"]:
    """Progress while the run goes, and its summary however it ends."""
    with command(as_json) as output:
        with importing_quickly():
            from kenkf.cli.closing import advice_after, show_summary
            from kenkf.cli.progress import progress_display
            from kenkf.store.run import Run

        progress = None
        try:
            with progress_display() as progress:
                yield progress
        except (RunError, KeyboardInterrupt) as error:
            if progress is not None and progress.directory is not None:
                summary = Run(progress.directory).summary
                if isinstance(error, RunError):
                    # On a full disk the run could not record this itself.
                    summary |= {"status": "failed", "stop_reason": error.reason}
                    summary["message"] = str(error)
                if as_json:
                    output.json(summary)
                output.advice = advice_after(summary)
            raise
        assert progress.directory is not None
        show_summary(Run(progress.directory), output, progress.warnings)
        if progress.advice:
            output.stream.flush()
            say(progress.advice)


def run(config: ConfigPath, set_: Set = None, out: Out = None, as_json: Json = False) -> None:
    """Solve one inverse problem.

    Example: kenkf run config.yaml --set solver.J=25 --out runs/small
    """
    with _shown_run(as_json) as progress:
        with importing_quickly():
            from kenkf.driving.running import Launch, start

        start(read_config(config, set_), out, Launch(progress))


def resume(
    directory: Annotated[Path, typer.Argument(metavar="RUN", help="The run directory.")],
    set_: Set = None,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="In place of the stored config: moved, or mended."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Go on with a run from its last stored iteration.

    Example: kenkf resume runs/small --set stop.max_iterations=500
    """
    with _shown_run(as_json) as progress:
        from kenkf.config.source import Source, parse_overrides
        from kenkf.driving.resuming import go_on, source_for
        from kenkf.driving.running import Launch

        given = None if config is None else Source.of(config)
        source = source_for(directory, given, parse_overrides(set_ or []))
        go_on(directory, source, Launch(progress))
        progress.directory = directory


def check(
    config: ConfigPath,
    set_: Set = None,
    deep: Annotated[
        bool, typer.Option("--deep", help="Spend a few more runs to test the model itself.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Validate a config, and evaluate its model once.

    Example: kenkf check config.yaml --deep
    """
    with command(as_json) as output:
        from kenkf.driving import checking

        found = checking.check(read_config(config, set_), deep)
        for concern in found.concerns:
            warn(concern.message)
        if as_json:
            output.json(found.as_json())
            return
        level = "" if found.noise_level is None else f" (noise level {found.noise_level:.5g})"
        output.line(f"{config} is valid.")
        output.line(
            f"{found.method} with J = {found.J}; {found.d} parameters, {found.K} observations; "
            f"about {max(found.memory_bytes / 1e6, 1):,.0f} MB for the ensemble."
        )
        output.line(
            f"At {found.where} the model took {found.seconds:.2g} s, "
            f"and the misfit is {found.misfit:.5g}{level}."
        )
        if found.reused is not None:
            output.line(f"solver.reuse brings {count(found.reused, 'evaluation')}.")
        if found.depth:
            for line in _depth_lines(found.depth):
                output.line(line)
        if found.job_script:
            output.line("Each job would run this script. Nothing was submitted.")
            output.line(found.job_script)


def _time(seconds: float) -> str:
    return duration(seconds) if seconds >= 10 else f"{seconds:.2g} s"


def _depth_lines(depth: "DeepCheck") -> Iterator[str]:
    yield " ".join([f"The deep check spent {depth.runs} model runs.", *depth.passed])
    batches = {"the first round": depth.first_round, "stop.max_evaluations": depth.budget}
    totals = [
        f"{name} ({count(runs, 'run')}) takes {_time(runs * depth.seconds)}"
        for name, runs in batches.items()
        if runs
    ]
    yield f"One run takes {_time(depth.seconds)}. One at a time, {' and '.join(totals)}."
