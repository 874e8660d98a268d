"""`kenkf init` and `kenkf schema`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from kenkf.cli.streams import command


def init(
    example: Annotated[
        str | None, typer.Argument(metavar="[EXAMPLE]", help="Leave it out to list them.")
    ] = None,
    directory: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to copy it.")] = Path(),
) -> None:
    """List the examples, or copy one with its files to edit.

    Example: kenkf init pumping_test my-project
    """
    with command() as output:
        from kenkf.driving.examples import copy_example, examples

        if example is None:
            listed = examples()
            for name, description in listed.items():
                output.line(f"{name:<{max(map(len, listed))}}  {description}")
            output.line("\nTo copy one: kenkf init EXAMPLE [DIR]")
            return
        files = copy_example(example, directory)
        output.line(f"Wrote {', '.join(map(str, files))}")
        output.line(f"To run it: kenkf run {shlex.quote(str(files[0]))}")


def schema() -> None:
    """Print the config's JSON Schema, for editors.

    Example: kenkf schema > kenkf.schema.json
    """
    with command() as output:
        from kenkf.config.json_schema import json_schema

        output.json(json_schema())
