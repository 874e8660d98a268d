"""The model that is a program."""

import shutil
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from kenkf.config.base import Count, Positive, TableFormat, config_folder
from kenkf.config.models.base import ModelKind
from kenkf.config.models.columns import Columns, Match, pick
from kenkf.config.models.command_files import (
    Argument,
    Inside,
    OutputFile,
    Outputs,
    Target,
    Targets,
    is_code,
    is_templated,
)
from kenkf.config.models.named_files import named_files
from kenkf.config.models.pest import PestSection
from kenkf.config.paths import expanded
from kenkf.errors import InputError, blaming
from kenkf.models.alignment.columns import Alignment
from kenkf.models.base import Model
from kenkf.models.command.output_tables import OutputReader, OutputTables
from kenkf.models.command.wide import Wide
from kenkf.problem.frame import Frame
from kenkf.problem.layout import Layout


class CommandSection(TableFormat, ModelKind):
    """A program, run without a shell in a fresh folder for each member."""

    kind: Literal["command"]
    """The kind of model."""
    templates: dict[str, Target] = Field(default={})
    """Files or folders to put there, as `source: target`, with `{{ name }}` fields filled."""
    pest_templates: dict[str, Targets] | None = None
    """PEST's template files, as `source: target`, or with a list of targets."""
    pest: PestSection | None = None
    """The folder, scales, ties and prior equations of a PEST problem."""
    command: Annotated[list[Argument], Field(min_length=1)]
    """The program and its arguments. `{config_dir}` stands for the config's folder."""
    digits: Annotated[Count, Field(ge=1, le=17)] | None = None
    """The significant digits of numbers in templates and arguments. All, if left out."""
    output: Outputs | None = None
    """The table that the program writes, or a list of them. What it prints is in stdout.txt."""
    instructions: Annotated[dict[str, Inside], Field(min_length=1)] | None = None
    """In place of `output`: PEST's instruction files, as `source: the file that it reads`."""
    column: Columns | None = None
    """The column of `output` to take, by name or by number from 0; or one for each data column."""
    match: Match | None = None
    """The columns by which the rows of `output` are lined up with the data's."""
    wide: str | None = None
    """The data's column of labels, for each of which `output` has a column. Case is ignored."""
    timeout: Positive | None = None
    """The seconds after which an evaluation is ended and fails. No limit if left out."""
    retries: Count = 0
    """How many more times to try a failed evaluation."""

    mendable = frozenset(
        {
            "command",
            "templates",
            "pest_templates",
            "pest",
            "output",
            "instructions",
            "column",
            "match",
            "wide",
            "digits",
            "timeout",
            "retries",
            *TableFormat.model_fields,
        }
    )

    @field_validator("templates", "pest_templates", "instructions")
    @classmethod
    def _absolute_sources(cls, files: dict[str, Any] | None, info: ValidationInfo) -> Any:
        folder = config_folder(info)
        return files and {
            str(folder / expanded(source.replace("{config_dir}", str(folder)))): target
            for source, target in files.items()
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
        placed = dict(info.data.get("templates", {}))
        if (pest := info.data.get("pest")) and pest.folder:
            placed[str(pest.folder)] = "."
        if "/" in program and not is_templated(program, placed):
            program = str(folder / expanded(program))
        return [program, *arguments]

    @model_validator(mode="after")
    def _one_way_to_read(self) -> Self:
        if self.instructions is None:
            if self.output is None:
                raise InputError("this key is missing; add it, or PEST's `instructions`", "output")
            for key in ("equations", "delimiters"):
                if getattr(self.pest, key, None) is not None:
                    raise InputError("this key goes with `instructions`", f"pest.{key}")
            return self
        for key in ("output", "column", "match", "wide", *TableFormat.model_fields):
            if getattr(self, key) is not None:
                raise InputError("`instructions` say how to read the output; remove this key", key)
        return self

    @model_validator(mode="after")
    def _files_are_distinct(self) -> Self:
        from kenkf.models.command.input_files import PARAMETERS, STDERR, STDOUT

        taken = {STDOUT, STDERR} | ({PARAMETERS} - self._pest_targets().keys())
        listed = (target for targets in (self.pest_templates or {}).values() for target in targets)
        for target in (*listed, *self.templates.values()):
            if target in taken and target != ".":
                raise ValueError(
                    f"{target} would be written twice. Give the template another name."
                )
            taken.add(target)
        # PEST's users read a template's own target, to have parameters among the outputs.
        readable = {STDOUT, STDERR, *(self._pest_targets() if self.instructions else ())}
        for output in self._output_names():
            if output in taken and output not in readable:
                raise ValueError(f"`output` must be a new file, but {output} is an input")
        return self

    def _pest_targets(self) -> dict[str, str]:
        pairs = (self.pest_templates or {}).items()
        return {target: source for source, targets in pairs for target in targets}

    def _output_names(self) -> list[str]:
        return [*(out.file for out in self._output_files()), *(self.instructions or {}).values()]

    def _output_files(self) -> list[OutputFile]:
        """Each with the model's keys where it has none of its own."""
        shared = {key: getattr(self, key) for key in ("column", "match", *TableFormat.model_fields)}
        files = []
        for given in self.output if isinstance(self.output, list) else filter(None, [self.output]):
            own = {"file": given} if isinstance(given, str) else dict(given)
            keys: dict[str, Any] = shared | {k: v for k, v in own.items() if v is not None}
            # A file that says which column to take is not wide, nor the other way round.
            keys["wide"] = own.get("wide") or (self.wide if own.get("column") is None else None)
            keys["column"] = own.get("column") if own.get("wide") else keys["column"]
            files.append(OutputFile.model_construct(**keys))
        return files

    def _written(self) -> list[str]:
        return [*self._pest_targets(), *self._output_names()]

    def files(self) -> list[Path]:
        from kenkf.models.command.input_files import sources_by_target

        sources = sources_by_target(self.templates, self._written())
        inputs = [*sources.values(), *(self.pest.files(self._written()) if self.pest else ())]
        inputs += map(Path, [*(self.pest_templates or ()), *(self.instructions or ())])
        code = map(Path, filter(is_code, self.command))
        return [*(path for path in inputs if not path.is_dir()), *code]

    def programs(self) -> list[Path]:
        on_path = None if "/" in self.command[0] else shutil.which(self.command[0])
        return list(map(Path, filter(is_code, [on_path or "", *self.command])))

    def named_files(self) -> list[Path]:
        return named_files(self.command)

    def build(self, layout: Layout, frame: Frame) -> Model:
        from kenkf.models.command.model import CommandModel

        pest, inputs = self.pest or PestSection(), None
        if self.pest or self.pest_templates:
            with blaming("command"):
                pest.check_program(self.command[0])
            inputs = pest.inputs(self._pest_targets(), self._written(), layout, self.digits)
        return CommandModel(
            self.command,
            layout,
            templates=self.templates,
            digits=self.digits,
            reader=self._reader(pest, layout, frame),
            timeout=self.timeout,
            retries=self.retries,
            pest_inputs=inputs,
        )

    def _reader(self, pest: PestSection, layout: Layout, frame: Frame) -> OutputReader:
        if self.instructions:
            return pest.reader(self.instructions, layout, frame)
        tables, picks = [], []
        for out in self._output_files():
            taken, wide = pick(out.column, out.match, out.labels), None
            if out.wide is not None:
                with blaming("wide"):
                    wide, taken, frame = Wide.of(out.wide, taken, frame)
            tables.append((out.file, out.table_options(), wide))
            picks.append(taken)
        return OutputTables(tables, Alignment(frame, picks))
