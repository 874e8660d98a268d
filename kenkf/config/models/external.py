"""The models that are the user's own: a function, a program or a server."""

import os
from pathlib import Path, PurePosixPath
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    Field,
    JsonValue,
    ValidationInfo,
    field_validator,
    model_validator,
)

from kenkf.config.base import Column, Count, Positive, TableFormat, config_folder
from kenkf.config.models.base import ModelKind
from kenkf.errors import InputError, blaming
from kenkf.models.base import Model
from kenkf.problem.frame import Frame
from kenkf.problem.layout import Layout


class PythonSection(ModelKind):
    """A Python function, called with keywords. This runs the code that it names."""

    kind: Literal["python"]
    """The kind of model."""
    function: str
    """The function, as `model.py:name` or `package.module:name`."""
    inputs: list[str] = Field(default=[])
    """Columns of the data file to pass, each as an array."""
    options: dict[str, JsonValue] = Field(default={})
    """Further keywords to pass as they are."""
    vectorized: bool = False
    """Whether it takes many members at once, as rows, and returns a row for each."""

    mendable = frozenset({"function", "options", "vectorized"})

    @field_validator("function")
    @classmethod
    def _located(cls, text: str, info: ValidationInfo) -> str:
        """Whatever is in the config's folder gets that folder in front."""
        from kenkf.models.sources import module_file

        place, _, name = (part.strip() for part in text.rpartition(":"))
        if not place or not all(part.isidentifier() for part in name.split(".")):
            raise ValueError("expected a file or module and a function's name, as in model.py:run")
        folder = config_folder(info)
        if place.endswith(".py") or "/" in place:
            return f"{folder / Path(place).expanduser()}:{name}"
        if not all(place.split(".")):
            raise ValueError(f"'{place}' is neither a .py file nor a module's name")
        return f"{folder / place if module_file(folder, place) else place}:{name}"

    def files(self) -> list[Path]:
        from kenkf.models.sources import Sources

        place = self.function.rpartition(":")[0]
        with blaming("function"):
            return Sources(Path(place)).files if "/" in place else []

    def build(self, layout: Layout, frame: Frame) -> Model:
        from kenkf.models.python import PythonModel

        keywords: dict[str, Any] = {}
        with blaming("inputs"):
            for name in self.inputs:
                table = frame.required_table(f"'{name}'")
                if name in layout.names:
                    raise InputError(f"'{name}' is both a parameter and an input. Rename one.")
                keywords[name] = table.entries(name, allow_missing=True)
        for name in self.options:
            if name in layout.names or name in keywords:
                other = "an input" if name in keywords else "a parameter"
                raise InputError(f"'{name}' is both {other} and an option", f"options.{name}")
        return PythonModel(self.function, layout, keywords | self.options, self.vectorized)


def _inside_the_folder(text: str) -> str:
    path = PurePosixPath(text)
    if path.is_absolute() or ".." in path.parts or not path.parts or "{config_dir}" in text:
        raise ValueError(f"expected a file inside the evaluation's own folder, not '{text}'")
    return str(path)


def _is_code(word: str) -> bool:
    """A program or script. Any other file in a command may be one that it writes, such as a log."""
    try:
        is_file = word.startswith("/") and Path(word).is_file()
    except OSError:
        return False
    runs = word.lower().endswith(_SCRIPTS) or os.access(word, os.X_OK)
    return is_file and runs and os.access(word, os.R_OK)


_SCRIPTS = (".awk", ".jar", ".jl", ".js", ".lua", ".m", ".pl", ".py", ".r", ".rb", ".sh", ".tcl")
_Inside = Annotated[str, AfterValidator(_inside_the_folder)]
_Argument = Annotated[str, Field(coerce_numbers_to_str=True, pattern=r"^[^\x00]*$")]


class CommandSection(TableFormat, ModelKind):
    """A program, run without a shell in a fresh folder for each member."""

    kind: Literal["command"]
    """The kind of model."""
    templates: dict[str, _Inside] = Field(default={})
    """Files to put in that folder, as `source: target`, with their `{{ name }}` fields filled."""
    command: Annotated[list[_Argument], Field(min_length=1)]
    """The program and its arguments. `{config_dir}` stands for the config's folder."""
    output: _Inside
    """The table that the program writes. What it prints is in stdout.txt."""
    column: Column | None = None
    """The column of `output` to take, by name or by number from 0."""
    timeout: Positive | None = None
    """The seconds after which an evaluation is ended and fails. No limit if left out."""
    retries: Count = 0
    """How many more times to try a failed evaluation."""

    mendable = frozenset(
        {
            "command",
            "templates",
            "output",
            "column",
            "timeout",
            "retries",
            *TableFormat.model_fields,
        }
    )

    @field_validator("templates")
    @classmethod
    def _absolute_sources(cls, templates: dict[str, str], info: ValidationInfo) -> dict[str, str]:
        folder = config_folder(info)
        return {
            str(folder / Path(source.replace("{config_dir}", str(folder))).expanduser()): target
            for source, target in templates.items()
        }

    @field_validator("command", mode="before")
    @classmethod
    def _not_a_line(cls, command: Any) -> Any:
        if isinstance(command, str):
            raise ValueError(f"no shell is used, so give a list: [{', '.join(command.split())}]")
        if isinstance(command, list):
            return [str(word).lower() if isinstance(word, bool) else word for word in command]
        return command

    @field_validator("command")
    @classmethod
    def _absolute_paths(cls, command: list[str], info: ValidationInfo) -> list[str]:
        folder = config_folder(info)
        program, *arguments = (word.replace("{config_dir}", str(folder)) for word in command)
        templated = str(PurePosixPath(program)) in info.data.get("templates", {}).values()
        if "/" in program and not templated:
            program = str(folder / Path(program).expanduser())
        return [program, *arguments]

    @model_validator(mode="after")
    def _files_are_distinct(self) -> Self:
        from kenkf.models.command import PARAMETERS, STDERR, STDOUT

        taken = [PARAMETERS, STDOUT, STDERR]
        for target in self.templates.values():
            if target in taken:
                raise ValueError(
                    f"{target} would be written twice. Give the template another name."
                )
            taken.append(target)
        if self.output in (PARAMETERS, *self.templates.values()):
            raise ValueError(f"`output` must be a new file, but {self.output} is an input")
        return self

    def files(self) -> list[Path]:
        return [Path(name) for name in (*self.templates, *filter(_is_code, self.command))]

    def build(self, layout: Layout, frame: Frame) -> Model:
        from kenkf.models.command import CommandModel

        return CommandModel(
            self.command,
            layout,
            templates=self.templates,
            output=self.output,
            column=self.column,
            table_options=self.table_options(),
            timeout=self.timeout,
            retries=self.retries,
        )


class UmbridgeSection(ModelKind):
    """A model on a UM-Bridge server. `execution.workers` requests are made at once."""

    kind: Literal["umbridge"]
    """The kind of model."""
    url: str
    """The server, such as http://localhost:4242."""
    name: str | None = None
    """The model's name on the server. Needed only if it has several."""
    config: dict[str, JsonValue] = Field(default={})
    """Options that are sent with every request."""
    timeout: Annotated[Positive, Field(le=1e9)] | None = None
    """The seconds to wait for an answer. No limit on an evaluation if left out."""
    retries: Count = 0
    """How many more times to try a failed request, after pauses that double from 0.1 s."""

    mendable = frozenset({"url", "timeout", "retries"})

    @field_validator("url")
    @classmethod
    def _http(cls, url: str) -> str:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
            raise ValueError("expected an address such as http://localhost:4242")
        return url

    def build(self, layout: Layout, frame: Frame) -> Model:
        from kenkf.models.umbridge import UmbridgeModel

        return UmbridgeModel(
            self.url, self.name, self.config, layout.size, self.timeout, self.retries
        )
