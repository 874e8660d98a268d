"""`kenkf predict`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from kenkf.cli.options import Json, Set
from kenkf.cli.streams import command, say
from kenkf.errors import InputError

if TYPE_CHECKING:
    from kenkf.problem.prediction import Prediction
    from kenkf.store.run import Run


def predict(
    directory: Annotated[Path, typer.Argument(metavar="RUN", help="The run directory.")],
    data: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A table of new inputs, in place of the fitted one."),
    ] = None,
    set_: Set = None,
    members: Annotated[
        int | None,
        typer.Option(metavar="N", help="How many members give the spread. Default: 100; 0: none."),
    ] = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The prediction for each row, as CSV.")
    ] = None,
    keep: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A new folder for a command's files at the estimate."),
    ] = None,
    member: Annotated[
        int | None,
        typer.Option(metavar="N", help="Run this member, from 0, in place of the estimate."),
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="In place of the stored config, if files have moved."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Run a fitted model for new inputs or a scenario, with a 95% band.

    Example: kenkf predict runs/fit --data next_year.csv --csv forecast.csv
    """
    with command(as_json) as output:
        from kenkf.cli.closing import show_tables
        from kenkf.cli.progress import progress_display
        from kenkf.config.source import Source, parse_overrides
        from kenkf.driving.predicting import answer
        from kenkf.driving.predicting.question import Question, inputs_of
        from kenkf.report.run_tables import fit_tables, rows_table
        from kenkf.report.spreadsheets import write_prediction
        from kenkf.store.run import Run

        run = Run(directory)
        given = None if config is None else Source.of(config)
        question = Question(data, parse_overrides(set_ or []), members, keep, member, given)
        if csv:
            _refuse_target(csv, run, inputs_of(run, question))
        with progress_display() as progress:
            found, known = answer(run, question, progress)
        unwritten = None
        try:
            if csv:
                write_prediction(csv, found)
        except InputError as error:
            csv, unwritten = None, error
        if as_json:
            output.json(_as_json(found))
        else:
            show_tables([*([] if csv else [rows_table(found)]), *fit_tables(found)], output)
        for place in filter(None, (csv, keep)):
            (say if as_json else output.line)(f"Wrote {place}")
        if unwritten:
            output.advice = "Once that is mended, the same command takes up the stored model runs."
            raise unwritten
        output.stream.flush()
        known.forget()


def _refuse_target(csv: Path, run: "Run", inputs: list[Path]) -> None:
    """Before any model run is spent."""
    from kenkf.report.writing import refuse_inputs, require_writable

    refuse_inputs([csv], [run])
    if csv.resolve() in map(Path.resolve, inputs):
        raise InputError(f"{csv} holds the new inputs, and is not overwritten")
    require_writable(csv)


def _as_json(found: "Prediction") -> dict[str, Any]:
    assert found.at_estimate is not None
    columns = {k: v if isinstance(v, list) else v.tolist() for k, v in found.columns.items()}
    return {**found.summary, "columns": columns, "at_estimate": found.at_estimate.tolist()}
