"""The `noise` section."""

from typing import Literal, Self

from pydantic import model_validator

from kenkf.config.base import (
    Column,
    Matrix,
    Number,
    Numbers,
    Positive,
    Section,
    only_with,
)
from kenkf.config.noise_values import (
    AnyPrior,
    Autocorrelation,
    Censored,
    Dispersion,
    Parameter,
    Std,
    StdFormulaSection,
    Transform,
    Trials,
    Unknown,
)
from kenkf.config.priors import PriorKind
from kenkf.errors import InputError
from kenkf.formula import Formula
from kenkf.problem.distributions import DISTRIBUTIONS
from kenkf.problem.distributions.base import Distribution
from kenkf.problem.distributions.normal import Normal
from kenkf.problem.std_formula import OUTPUT


class NoiseSection(Section):
    """How the observations scatter about the model's outputs."""

    std: Std | None = None
    """Its standard deviation: numbers, {column: NAME}, {formula: TEXT}, `estimate`, or a prior."""
    parameters: dict[str, Parameter] | None = None
    """Those of `std.formula`, by name: each `estimate`, a prior, or a number."""
    relative: Numbers | None = None
    """Its standard deviation as a fraction of each observation's size; adds to `std` in squares."""
    covariance: Matrix | None = None
    """Its covariance matrix."""
    by: Column | None = None
    """A column of labels, each with its own estimates of the noise. Data columns have theirs."""
    transform: Transform | None = None
    """The noise is added to this function of data and outputs, and `std` is on that scale."""
    offset: Number | None = None
    """Added to data and outputs before the transform."""
    distribution: Literal[*DISTRIBUTIONS] | None = None  # type: ignore[valid-type]
    """`normal` if left out. For other errors `std` is the scale; counts take no `std`."""
    dof: Positive | None = None
    """The degrees of freedom of `student_t`; 4 if left out."""
    trials: Trials | None = None
    """Out of how many the counts of `binomial` are: a number, or {column: NAME}."""
    dispersion: Dispersion | None = None
    """The φ of `negative_binomial`, whose variance is μ + μ²/φ: a number, `estimate` or a prior."""
    censored: Censored | None = None
    """Limits of detection. A cell such as `<100` is a bound without this key."""
    autocorrelation: Autocorrelation | None = None
    """AR(1) in each series: that of neighbours at the median spacing of `data.x`, or `estimate`."""

    @property
    def kind(self) -> type[Distribution]:
        return Normal if self.distribution is None else DISTRIBUTIONS[self.distribution]

    @property
    def formula(self) -> Formula | None:
        return Formula(self.std.formula) if isinstance(self.std, StdFormulaSection) else None

    @property
    def unknowns(self) -> dict[str, Unknown]:
        """All that is estimated but the autocorrelation, by its name in the summary."""
        given = self.parameters or {key: getattr(self, key) for key in ("std", *self.kind.keys)}
        return {name: own for name, own in given.items() if isinstance(own, str | AnyPrior)}

    def key_of(self, unknown: str) -> str:
        return f"parameters.{unknown}" if self.parameters else unknown

    @property
    def beyond_fixed_gaussian(self) -> tuple[str, str] | None:
        """The first key that makes the noise anything else, and what a method then lacks."""
        if not self.kind.is_normal:
            return "distribution", f"needs normal noise, not {self.distribution}"
        for name in self.unknowns:
            return self.key_of(name), "needs the size of the noise as a number"
        if (formula := self.formula) and OUTPUT in formula.names:
            return "std.formula", f"needs noise whose size does not depend on `{OUTPUT}`"
        if self.autocorrelation == "estimate":
            return "autocorrelation", "needs the autocorrelation as a number"
        return None if self.censored is None else ("censored", "cannot take censored readings")

    def _refuse(self, keys: tuple[str, ...], why: str) -> None:
        for key in keys:
            if getattr(self, key) is not None:
                raise InputError(why, key)

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        for other in DISTRIBUTIONS.values():
            foreign = tuple(key for key in other.keys if key not in self.kind.keys)
            self._refuse(foreign, f"this key goes with `distribution: {other.name}`")
        if self.kind.of_counts:
            self._suit_counts()
        else:
            self._suit_errors()
        self._suit_the_formula()
        if not self.unknowns:
            self._refuse(
                ("by",),
                "this goes with `std: estimate`, or another unknown of the noise. For known noise "
                "that differs between rows, write `std: {column: NAME}`",
            )
        for name, prior in self.unknowns.items():
            if isinstance(prior, PriorKind) and prior.per is not None:
                key = f"{self.key_of(name)}.per"
                raise InputError("for an estimate per label, write noise.by", key)
        return self

    def _suit_counts(self) -> None:
        taken = ("distribution", "censored", "by", *self.kind.keys)
        self._refuse(
            tuple(key for key in NoiseSection.model_fields if key not in taken),
            "the noise of counts follows from the outputs, so remove this key. For counts that "
            "scatter more, use `distribution: negative_binomial`, or else `transform: sqrt` and "
            "`std: estimate` with no distribution",
        )
        for key in self.kind.keys:
            if getattr(self, key) is None:
                forms = "`estimate` or a prior" if key == "dispersion" else "or {column: NAME}"
                raise InputError(f"`{self.distribution}` needs this key: a number, {forms}", key)

    def _suit_errors(self) -> None:
        if self.std is None and self.relative is None and self.covariance is None:
            raise InputError("give std, relative or covariance; `std: estimate` if it is not known")
        if self.covariance is not None:
            self._refuse(
                ("std", "relative", "by", "autocorrelation"),
                "`covariance` says this already; give one or the other",
            )
            if not self.kind.is_normal:
                raise InputError("`covariance` is for normal noise; give `std`", "distribution")
        if self.unknowns or self.formula:
            self._refuse(
                ("relative",),
                "this goes with a given std. To estimate noise that grows with the values, use "
                "`transform: log`, with an `offset` of the size below which it stops shrinking; "
                "or a std.formula such as sqrt(a**2 + (b * output)**2)",
            )
        only_with(self, "transform", ("offset",))

    def _suit_the_formula(self) -> None:
        if (formula := self.formula) is None:
            self._refuse(("parameters",), "these go with `std: {formula: ...}`, which is not given")
            return
        for name in self.parameters or ():
            if name in (OUTPUT, "autocorrelation"):
                raise InputError("this name has its own meaning; use another", f"parameters.{name}")
            if name not in formula.all_names:
                raise InputError("std.formula does not use this name", f"parameters.{name}")
