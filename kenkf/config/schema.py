"""The whole config."""

from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BeforeValidator, ConfigDict, Field, Tag, field_validator, model_validator

from kenkf.config.base import Count, PositiveCount, Section, as_list, by_form
from kenkf.config.data import DataSection
from kenkf.config.execution import ExecutionSection
from kenkf.config.models import ModelSection
from kenkf.config.noise import NoiseSection
from kenkf.config.nominal import Nominal
from kenkf.config.paths import expanded
from kenkf.config.priors import PriorSection
from kenkf.config.solver import SolverSection
from kenkf.config.stop import StopSection
from kenkf.errors import InputError

_Kept: TypeAlias = Annotated[
    Annotated[PositiveCount, Tag("<number>")] | Annotated[Literal["all", "last"], Tag("<text>")],
    by_form("`all`, `last` or a whole number"),
]


class OutputSection(Section):
    """What is stored, and where."""

    directory: Path = Path("runs")
    """The folder for new run directories, under the working directory."""
    ensembles: _Kept = "all"
    """Which iterations keep their ensemble: `all`, `last`, or N for every N-th and the last."""

    @property
    def folder(self) -> Path:
        return expanded(self.directory)


class Config(Section):
    """A kenkf run."""

    # Whoever imports it needs it, and the command line imports without the garbage collector.
    model_config = ConfigDict(defer_build=False)

    name: str | None = None
    """The run's name; by default the config file's."""
    seed: Count = 0
    """All random numbers follow from it."""
    model: ModelSection | None = None
    """The forward model G. Left out for `kenkf.Inversion`."""
    prior: Annotated[dict[str, PriorSection], Field(min_length=1)]
    """The parameters, as named blocks; u is their concatenation, in order."""
    derived: dict[str, str] | None = None
    """Formulas in the parameters and earlier ones, by name. Models may use them, and they are
    reported like parameters."""
    require: Annotated[list[str], BeforeValidator(as_list)] | None = None
    """Conditions, such as `a > b`. The prior is zero outside, and the model is never run there."""
    nominal: Nominal | None = None
    """Where `kenkf check` runs the model: values by name, or {file: PATH} with `name`, `value`."""
    data: DataSection
    """The observations y."""
    noise: NoiseSection
    """The noise on the observations."""
    solver: SolverSection = Field(default_factory=SolverSection)
    """The method and its settings."""
    stop: StopSection = Field(default_factory=StopSection)
    """When to stop."""
    execution: ExecutionSection = Field(default_factory=ExecutionSection)
    """Where the model runs."""
    output: OutputSection = Field(default_factory=OutputSection)
    """The run directory and what it keeps."""
    sweep: dict[str, Any] | None = None
    """For `kenkf sweep`: dotted keys with a list of values each, and `repeats`."""

    @property
    def has_free_model(self) -> bool:
        """Whether an evaluation costs next to nothing."""
        return self.model is not None and self.model.is_cheap

    @model_validator(mode="before")
    @classmethod
    def _without_empty_sections(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        return {k: v for k, v in data.items() if v is not None or k not in cls.model_fields}

    @field_validator("name", mode="before")
    @classmethod
    def _as_text(cls, name: Any) -> Any:
        return str(name) if isinstance(name, int | float) else name

    @field_validator("prior", mode="before")
    @classmethod
    def _no_bare_values(cls, blocks: Any) -> Any:
        for name, block in blocks.items() if isinstance(blocks, dict) else ():
            if isinstance(block, int | float):
                advice = f"for a known value write {{kind: fixed, value: {block}}}"
                raise InputError(f"expected a distribution; {advice}", name)
        return blocks

    @field_validator("derived", "require", mode="before")
    @classmethod
    def _whole_formulas(cls, given: Any) -> Any:
        """In YAML's brackets, a comma ends a formula."""
        is_named = isinstance(given, dict)
        for key, text in (
            given.items() if is_named else enumerate(given) if isinstance(given, list) else ()
        ):
            if isinstance(text, str) and text.count("(") > text.count(")"):
                message = (
                    f"the brackets of '{text}' do not match. If it has a comma, put it in quotes"
                )
                raise InputError(message, str(key))
        if is_named:
            return {k: repr(v) if type(v) in (int, float) else v for k, v in given.items()} or None
        return given or None

    @field_validator("prior")
    @classmethod
    def _printable_names(cls, blocks: dict[str, PriorSection]) -> dict[str, PriorSection]:
        for name in blocks:
            if not name.strip() or not name.isprintable():
                raise InputError(f"the name {name!r} is blank or holds control characters")
        return blocks

    @classmethod
    def advice_on(cls, unknown_key: str) -> str:
        homes: dict[str, type[Section]] = {
            "solver": SolverSection,
            "stop": StopSection,
            "execution": ExecutionSection,
            "noise": NoiseSection,
            "data": DataSection,
            "output": OutputSection,
        }
        for name, section in homes.items():
            if unknown_key in section.model_fields:
                return f"It belongs under '{name}', as {name}.{unknown_key}."
        return super().advice_on(unknown_key)
