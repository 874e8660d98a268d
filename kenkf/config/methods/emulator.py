"""The keys of `emulator`."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, ValidationInfo, field_validator

from kenkf.config.base import PositiveCount, Section, config_folder
from kenkf.config.methods.entry import Arguments, MethodEntry, ProblemOutline
from kenkf.config.paths import expanded


class EmulatorKeys(Section):
    batch: Annotated[PositiveCount, Field(le=1000)] | None = None
    """emulator: the model runs in one round; by default 4 + 2.3 d, or 50 for d above 40."""
    reuse: list[str] | None = None
    """emulator: earlier run directories of the same model, whose evaluations it starts from."""

    @field_validator("reuse", mode="before")
    @classmethod
    def _absolute(cls, given: Any, info: ValidationInfo) -> Any:
        """Text rather than paths, which would be hashed as files."""
        paths = [given] if isinstance(given, str | Path) else given
        if not isinstance(paths, list) or not all(isinstance(p, str | Path) for p in paths):
            return paths
        return [str(config_folder(info) / expanded(path)) for path in paths] or None


def _convert(arguments: Arguments, outline: ProblemOutline) -> None:
    from kenkf.solver.methods.emulator import default_batch

    arguments["batch"] = arguments["batch"] or default_batch(outline.prior)
    # Reading other runs needs the store; the plan adds them.
    del arguments["reuse"]


EMULATOR = MethodEntry(
    keys=(*EmulatorKeys.model_fields,),
    convert=_convert,
    keeps_bounds=True,
    estimates_noise=True,
    keeps_constraints=True,
    evaluates_ensemble=False,
    overlaps=True,
)
