"""Concerns that are known before the model has run."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence

from kenkf.checks.columns import of_the_columns
from kenkf.checks.fields import doubtful_fields
from kenkf.checks.no_data import no_data_codes
from kenkf.checks.trials import counts_out_of_n
from kenkf.config.schema import Config
from kenkf.problem.frame import Frame
from kenkf.problem.observations import Observations
from kenkf.problem.prior import Prior
from kenkf.problem.rows import Role
from kenkf.solver.protocol import Method
from kenkf.support.arrays import Indices
from kenkf.support.bundles import bundle
from kenkf.support.concern import Concern
from kenkf.support.text import count

# A resumed run cannot find these again from its stored config, so it carries them over.
LASTING = (
    "ignored_key",
    "model_changed",
    "unmatched_column",
    "coarse_output",
    "unmatched_zone",
    "out_of_reach",
)


@bundle
class Inputs:
    config: Config
    ignored_keys: Sequence[str]
    prior: Prior
    measured: Observations | None
    method: Method
    frame: Frame
    model_reads: Collection[str | int]


def ignored_keys(inputs: Inputs) -> list[Concern]:
    keys, method = inputs.ignored_keys, inputs.config.solver.method
    return [
        Concern("ignored_key", f"{key} is ignored: {method} has no use for it here.")
        for key in keys
    ]


def idle_overlap(inputs: Inputs) -> list[Concern]:
    if not inputs.config.execution.overlap or inputs.method.overlaps_on(inputs.prior):
        return []
    message = (
        f"execution.overlap is ignored: for so many parameters, {inputs.config.solver.method} "
        "needs whole rounds. A solver.batch that is a multiple of the workers keeps them busiest."
    )
    return [Concern("ignored_key", message)]


def ambiguous_walltime(inputs: Inputs) -> list[Concern]:
    execution = inputs.config.execution
    given = str(execution.walltime or (execution.options or {}).get("walltime"))
    if not execution.uses_jobs or not (parts := re.fullmatch(r"(\d+):(\d+)", given)):
        return []
    units = ("hour", "minute") if execution.kind == "lsf" else ("minute", "second")
    amounts = [count(int(n), unit) for n, unit in zip(parts.groups(), units, strict=True) if int(n)]
    message = (
        f'To {execution.kind}, the wall time "{given}" means {" and ".join(amounts) or "none"}. '
        "Batch systems differ in this, so write all of HOURS:MM:SS."
    )
    return [Concern("ambiguous_walltime", message)]


def _pest_forecasts(inputs: Inputs, empty: Indices) -> int:
    """How many of these rows `kenkf import` left empty for their weight of 0."""
    table, is_pest = inputs.frame.table, getattr(inputs.config.model, "instructions", None)
    if not is_pest or table is None or not table.has("unweighted"):
        return 0
    cells = table.texts("unweighted")
    return sum(bool(cells[row]) for row in empty // max(len(inputs.frame.columns), 1))


def missing_observations(inputs: Inputs) -> list[Concern]:
    if (measured := inputs.measured) is None:
        return []
    empty = measured.rows.having(Role.UNOBSERVED)
    if not (missing := len(empty) - _pest_forecasts(inputs, empty)):
        return []
    message = (
        f"{missing} of {measured.output_size} observations "
        f"{'is' if missing == 1 else 'are'} missing (empty or NA): left out of the fit, and only "
        "predicted."
    )
    return [Concern("missing_observations", message)]


def approximated_priors(inputs: Inputs) -> list[Concern]:
    return [
        Concern(
            "prior_approximated",
            f"The prior of {name} is taken as a Gaussian of the same centre and spread, "
            "since this method needs its density.",
        )
        for name, block in inputs.prior.blocks.items()
        if inputs.method.needs_density and not block.is_gaussian
    ]


def fields(inputs: Inputs) -> Iterable[Concern]:
    return doubtful_fields(inputs.prior)


def codes_for_no_data(inputs: Inputs) -> list[Concern]:
    return no_data_codes(inputs.measured)


def counts_with_a_total(inputs: Inputs) -> Iterable[Concern]:
    return counts_out_of_n(inputs.measured, inputs.frame, inputs.model_reads)


def idle_skip_rows(inputs: Inputs) -> list[Concern]:
    if (table := inputs.frame.table) is None or table.has_lines or not table.options.skip_rows:
        return []
    message = (
        f"data.skip_rows is ignored: {table.path.name} is an array, with no lines above it. "
        "To leave rows out of the fit, use data.fit."
    )
    return [Concern("ignored_key", message)]


def times_and_labels(inputs: Inputs) -> Iterable[Concern]:
    return of_the_columns(inputs.frame, inputs.model_reads)


OF_THE_INPUTS: tuple[Callable[[Inputs], Iterable[Concern]], ...] = (
    ignored_keys,
    idle_overlap,
    ambiguous_walltime,
    missing_observations,
    codes_for_no_data,
    idle_skip_rows,
    times_and_labels,
    counts_with_a_total,
    approximated_priors,
    fields,
)


def of_the_inputs(inputs: Inputs) -> list[Concern]:
    return [concern for check in OF_THE_INPUTS for concern in check(inputs)]


def changed_model(mended: Iterable[str]) -> Concern:
    message = f"The model changed while the run was stopped: {', '.join(mended)}"
    return Concern("model_changed", message)


def beyond_moment_equations(config: Config, default_time: float) -> list[Concern]:
    solver, found = config.solver, []
    if solver.method != "kinetic":
        message = (
            f"These are the equations of the kinetic method, not of {solver.method}; "
            "of `solver`, only Lambda and diffusion count."
        )
        found.append(Concern("ignored_key", message))
    if solver.inflation != 1:
        message = "solver.inflation is ignored: the moment equations have no such term."
        found.append(Concern("ignored_key", message))
    if config.stop.final_time is None:
        message = f"stop.final_time is not set, so it is taken as {default_time:g}."
        found.append(Concern("default_final_time", message))
    return found
