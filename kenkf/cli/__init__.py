"""The `kenkf` command. Each command imports what it needs, so that help is quick."""

from kenkf.cli.app import app
from kenkf.cli.streams import reserved_stdout


def main() -> None:
    with reserved_stdout():
        app(prog_name="kenkf")
