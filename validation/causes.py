"""Fits whose fault lies in the start, the model or the data: each is right, or names its cause."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from validation.check import ROOT, Figure, check, summary_of

# A result is right within this share of a standard error, and its error within this share.
NEAR = 0.1


@dataclass(frozen=True)
class Case:
    folder: str
    right: Mapping[str, tuple[float, float]]
    """Estimates and standard errors, by SciPy."""
    code: str | None = None
    """The concern that must name the cause; None where the config is to be right as it is."""
    words: str = ""
    cures: tuple[Mapping[str, Any], ...] = ()
    """What that concern advises, as changes to the config."""
    changes: Mapping[str, Any] = field(default_factory=dict)
    scatter: float | None = None
    """The model's own, which the summary must give too."""

    @property
    def name(self) -> str:
        return self.folder + " with a loop" * bool(self.changes)

    def summary(self, more: Mapping[str, Any]) -> dict[str, Any]:
        config = ROOT / "tests" / "cases" / self.folder / "config.yaml"
        return summary_of(config, {**self.changes, **more})

    def is_right(self, summary: Mapping[str, Any]) -> bool:
        codes = {concern["code"] for concern in summary["concerns"]}
        found = summary["parameters"]
        return codes <= {"failed_evaluations"} and all(
            abs(found[name]["mean"] - mean) <= NEAR * std
            and abs(found[name]["std"] / std - 1) <= NEAR
            for name, (mean, std) in self.right.items()
        )

    def passes(self, seed: int) -> bool:
        summary = self.summary({"seed": seed})
        if self.code is None:
            return self.is_right(summary)
        stated = (summary.get("model_scatter") or {}).get("std", 0)
        if self.scatter and abs(stated / self.scatter - 1) > NEAR:
            return False
        return any(
            c["code"] == self.code and self.words in c["message"] for c in summary["concerns"]
        )


def _in(folder: str, name: str) -> str:
    return str(ROOT / "tests" / "cases" / folder / name)


def _looped(folder: str) -> dict[str, str]:
    """A function that does not count as a formula."""
    return {"model.function": _in(folder, "looped.py:model")}


_DECAY, _GROWTH = {"b": (0.028713, 0.000907)}, {"b": (-0.36754, 0.00841)}
_INFUSIONS = {
    "kind": "ode",
    "start": 0,
    "states": {"amount": 0},
    "rates": {"amount": "-CL / V * amount"},
    "events": [{"at": 0, "every": 24, "lasting": 0.5, "add": {"amount": 100}}],
    "formula": "amount / V",
}
CASES = (
    Case("ones_start", _DECAY),
    Case("ones_start", _DECAY, changes=_looped("ones_start")),
    Case("growth_start", _GROWTH),
    Case("growth_start", _GROWTH, changes=_looped("growth_start")),
    Case(
        "flip_flop",
        {"ke": (0.09736, 0.00324)},
        "several_optima",
        "mean different things",
        ({"require": ["ka > ke"]},),
    ),
    Case(
        "coarse_output",
        {"ka": (1.2404, 0.0521)},
        "coarse_output",
        "interpolation",
        ({"model.options": {"step": 0.1}},),
    ),
    Case(
        "narrow_field",
        {"k": (6.388e-4, 0.086e-4)},
        "narrow_field",
        "{{ k:10.4f }} in deck.template",
        ({"model.templates": {_in("narrow_field", "wide.template"): "deck.in"}},),
    ),
    Case(
        "loose_ode_errors",
        {"c": (0.80086, 0.00199)},
        "rough_model",
        "tolerances",
        ({"model.options": {"rtol": 1e-8}, "solver.starts": 1},),
    ),
    Case(
        "false_not_repeatable",
        {"A": (0.99987, 0.00032), "B": (2.99856, 0.00226)},
        "rough_model",
        "tolerances",
        ({"model.options": {"rtol": 1e-8, "atol": 1e-10}, "solver.starts": 1},),
    ),
    Case(
        "skipped_pulse",
        {"CL": (3.015, 0.049), "V": (25.35, 0.32)},
        "rough_model",
        "max_step",
        (
            {"model.options": {"rtol": 1e-8, "atol": 1e-8, "max_step": 0.4}},
            {"model": _INFUSIONS, "solver.starts": 1},
        ),
    ),
    # The cures of these are applied in tests/checks, tests/noise and tests/priors.
    Case("rounded_scatter", {}, "model_scatter", "rounded", scatter=0.001 / 12**0.5),
    Case("dead_of_n", {}, "counts_out_of_n", "binomial"),
    Case("detection_limit", {}, "tied_readings", "noise.censored"),
    Case("subjects", {}, "pooled_labels", "'subject'"),
    Case("relative_weights", {}, "implausible_misfit", "factor * w"),
)


@check(seeds=1, seconds=400)
def named_causes(seed: int) -> Iterator[Figure]:
    """The configs of `tests/cases` that have a bad start, or a fault in the model or the noise,
    with ten seeds each. A run must be right to a tenth of a standard error, or have the concern
    that names its cause. That of rounded outputs must give their scatter to a tenth."""
    for case in CASES:
        passed = sum(case.passes(10 * seed + n) for n in range(10))
        outcome = f"`{case.code}`" if case.code else "right"
        yield Figure(f"{case.name}: {outcome}, of 10", passed, low=9)
