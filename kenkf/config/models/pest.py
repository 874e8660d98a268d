"""The keys of a `command` model that go with PEST's template and instruction files."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from pydantic import BeforeValidator, Field

from kenkf.config.base import InputPath, Section, as_list
from kenkf.errors import InputError, blaming
from kenkf.problem.frame import Frame
from kenkf.problem.layout import Layout

if TYPE_CHECKING:
    from kenkf.models.command.output_tables import OutputReader
    from kenkf.models.pest.inputs import PestInputs


class PestSection(Section):
    """What a PEST control file says of the model, beyond its templates and instructions."""

    folder: InputPath | None = None
    """The model's own folder. Its contents are copied, as they are, into each evaluation's."""
    without: Annotated[list[str], BeforeValidator(as_list)] | None = None
    """What to leave behind of `folder`: names, or patterns such as `*.jcb`."""
    parameters: InputPath | None = None
    """A table of fields that get `scale` × `parameter` + `offset`, by their `name`."""
    equations: InputPath | None = None
    """A table of prior equations, with a term to a row: `name`, `parameter`, `factor`, `log10`."""
    delimiters: Annotated[str, Field(pattern=r"^[!-~]*$")] | None = None
    """Further characters that separate numbers for the instructions, beside blanks and commas."""
    exponents: bool | None = None
    """If false, numbers in `pest_templates` are written without an exponent."""

    def _copied(self, written: Collection[str]) -> dict[str, Path]:
        from kenkf.models.pest.inputs import folder_contents

        return folder_contents(self.folder, self.without or (), written) if self.folder else {}

    def files(self, written: Collection[str]) -> list[Path]:
        """`written` are the files that each evaluation makes anew."""
        return [*self._copied(written).values(), *filter(None, (self.parameters, self.equations))]

    def check_program(self, program: str) -> None:
        """What was copied from Windows, or out of an archive, often cannot run as it is."""
        path = (self.folder or Path()) / program
        if program.lower().endswith((".bat", ".cmd")) and not _starts_with(path, b"#!"):
            raise InputError(
                f"{path.name} is a Windows batch file, which cannot run here. Put its steps in a "
                "shell script, run.sh, in the model's folder, and set model.command to [sh, run.sh]"
            )
        if "/" in program and _starts_with(path, b"MZ"):
            raise InputError(
                f"{path.name} is a Windows program. Install its build for this system, and name "
                "that in model.command"
            )
        if "/" in program and path.is_file() and not os.access(path, os.X_OK):
            raise InputError(
                f"{path} is not executable. Use chmod +x, or put its interpreter before it."
            )

    def inputs(
        self,
        sources: Mapping[str, str],
        written: Collection[str],
        layout: Layout,
        digits: int | None,
    ) -> "PestInputs":
        """`sources` has each target's template."""
        from kenkf.models.pest.inputs import PestInputs
        from kenkf.models.pest.templates import PestTemplates, TemplateFile

        with blaming("pest_templates"):
            files = {target: TemplateFile.read(Path(path)) for target, path in sources.items()}
            exponents = self.exponents is not False
            templates = PestTemplates(files, layout, self.parameters, digits, exponents)
        with blaming("pest.folder"):
            return PestInputs(self._copied(written), templates)

    def reader(self, outputs: Mapping[str, str], layout: Layout, frame: Frame) -> "OutputReader":
        """`outputs` has the file that each instruction file reads."""
        from kenkf.models.pest.instructions import InstructionFile
        from kenkf.models.pest.outputs import InstructedOutputs, PriorEquations

        with blaming("instructions"):
            sources = [(InstructionFile.read(Path(path)), read) for path, read in outputs.items()]
        with blaming("pest.equations"):
            equations = PriorEquations(self.equations, layout) if self.equations else None
        return InstructedOutputs(sources, frame, equations, self.delimiters or "")


def _starts_with(path: Path, mark: bytes) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(len(mark)) == mark
    except OSError:
        return False
