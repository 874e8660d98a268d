"""What is stored about the problem, so that a report needs neither the model nor its files."""

import platform
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pydantic

from kenkf.building.columns import table_columns, units_of, with_axis
from kenkf.building.linear import has_gaussian_prior, linear_problem
from kenkf.building.plan import Plan
from kenkf.config.defaults import as_mapping
from kenkf.config.methods import METHODS
from kenkf.errors import InputError
from kenkf.problem.observations import Observations
from kenkf.problem.prediction import Columns
from kenkf.problem.prior import coordinates_of
from kenkf.problem.randomness import Randomness
from kenkf.store.fields import field_arrays
from kenkf.store.names import coordinates_name
from kenkf.store.problem_file import ProblemFile
from kenkf.store.rows import row_arrays
from kenkf.support.arrays import Array
from kenkf.support.threads import single_threaded_blas
from kenkf.version import __version__

MOST_INPUT_COLUMNS = 8
PRIOR_SAMPLES, MOST_SAMPLED_PARAMETERS = 1000, 64
# The J = ∞ curve of a report is worth its matrices, and their equations, up to these sizes.
LARGEST_LINEAR_D, LARGEST_LINEAR_OPERATOR = 512, 1 << 20


def package_versions() -> dict[str, str]:
    from importlib.metadata import version

    loaded = {"kenkf": __version__, "numpy": np.__version__, "pydantic": pydantic.__version__}
    return {**loaded, "scipy": version("scipy"), "python": platform.python_version()}


def describe(plan: Plan, observations: Observations, clean: Array | None) -> ProblemFile:
    slots, points = plan.prior.layout.slots, plan.required_model().output_coordinates
    frame = plan.data.frame
    columns = table_columns(frame, observations.rows)
    inputs = _input_columns(columns, observations)
    rows = with_axis(observations.rows, frame, points, columns)
    rows = replace(rows, units=units_of(frame, plan.config.data.scale))
    has_std = not observations.noise.estimated and observations.transform is None
    arrays: dict[str, Any] = {
        "observations": observations.values,
        "observation_index": observations.index,
        "noise_std": observations.noise.std if has_std else None,
        "truth": plan.truth,
        "truth_predictions": clean,
        "output_coordinates": None if points is None else points[observations.index],
        "inputs": np.column_stack(list(inputs.values())) if inputs else None,
        **row_arrays(rows, observations.scatter, frame.epochs, frame.time_forms),
        **_linear(plan, observations),
        "prior_sample": _prior_sample(plan),
    }
    for number, slot in enumerate(slots):
        arrays |= field_arrays(number, plan.prior.blocks[slot.name].cells)
        if len(slot.shape) == 1:
            arrays[coordinates_name(number)] = coordinates_of(slot, plan.prior, plan.domain)
    return ProblemFile(
        config=as_mapping(plan.config),
        input_hashes=plan.input_hashes,
        versions=package_versions(),
        blocks=plan.prior.layout.describe(),
        input_names=list(inputs),
        arrays={name: values for name, values in arrays.items() if values is not None},
        table=columns,
    )


def _prior_sample(plan: Plan) -> Array | None:
    """For the report, where the first ensemble is not drawn from the prior."""
    prior = plan.prior
    if not plan.method.shows_more_samples or prior.size > MOST_SAMPLED_PARAMETERS:
        return None
    generator = Randomness(plan.config.seed).generator("prior sample")
    with single_threaded_blas(), np.errstate(all="ignore"):
        return prior.to_user(prior.colour(prior.standard_draws(PRIOR_SAMPLES, generator)))


def _input_columns(columns: Columns, observations: Observations) -> dict[str, Array]:
    """The data file's other columns of numbers, at the fitted rows."""
    found, others = dict[str, Array](), (observations.values, observations.noise.std)
    for name, cells in columns.items():
        if not isinstance(cells, list) and len(cells) == observations.output_size:
            values = cells[observations.index]
            if np.isfinite(values).all() and not any(np.array_equal(values, o) for o in others):
                found[name] = values
        if len(found) == MOST_INPUT_COLUMNS:
            break
    return found


def _linear(plan: Plan, observations: Observations) -> dict[str, Array]:
    """Only of built-in models, for which the extra evaluations cost nothing."""
    config, d = plan.config, plan.prior.size
    built_in = plan.required_model().linear or config.has_free_model
    small = d <= LARGEST_LINEAR_D and d * observations.size <= LARGEST_LINEAR_OPERATOR
    is_wanted = METHODS[config.solver.method].has_moment_equations
    if is_wanted and built_in and small and has_gaussian_prior(plan):
        # Once woken, BLAS's own threads would spin beside the first iteration.
        with suppress(InputError), single_threaded_blas():
            return linear_problem(plan, observations).as_arrays()
    return {}
