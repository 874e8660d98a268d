"""The arguments that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from kenkf.config.source import Source

ConfigPath = Annotated[
    Path, typer.Argument(metavar="CONFIG", help="The YAML config.", show_default=False)
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the config; may be repeated."),
]
Out = Annotated[
    Path | None,
    typer.Option(
        "--out", metavar="DIR", help="Where the results go. Default: a new folder in runs/."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]


def read_config(path: Path, assignments: list[str] | None) -> "Source":
    """CONFIG, as changed by `--set`."""
    from kenkf.config.source import Source, parse_overrides

    return Source.of(path).overridden(parse_overrides(assignments or []))
