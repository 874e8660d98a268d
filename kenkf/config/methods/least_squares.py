"""The keys of `least_squares`."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from kenkf.config.base import Numbers, PositiveCount, Section, as_vector
from kenkf.config.methods.entry import Arguments, MethodEntry, ProblemOutline
from kenkf.errors import InputError, blaming, suggestion
from kenkf.problem.input_numbers import broadcast, require
from kenkf.problem.prior import Prior
from kenkf.problem.starting_point import starting_point
from kenkf.support.arrays import Array

MOST_STARTS = 1000


class LeastSquaresKeys(Section):
    regularize: bool = False
    """least_squares: count the prior in the misfit, which gives the MAP point."""
    start: dict[str, Numbers] | None = None
    """least_squares: values by name to start from, in place of the prior's median."""
    starts: Annotated[PositiveCount, Field(le=MOST_STARTS)] | Literal["global"] | None = None
    """least_squares: how many local searches, or `global`. By default, to suit the model."""


def _given_values(start: Mapping[str, Any], prior: Prior) -> Array:
    """u, with NaN where `start` says nothing. A name is a block's or one entry's."""
    values = np.full(prior.size, np.nan)
    columns = {name: slice(at, at + 1) for at, name in enumerate(prior.layout.entry_names())}
    columns |= {slot.name: slot.columns for slot in prior.layout.slots}
    for name in sorted(start, key=lambda name: name not in prior.blocks):
        with blaming(name):
            if name not in columns:
                raise InputError(f"the prior has no such parameter. {suggestion(name, columns)}")
            given = as_vector(start[name])
            require(np.isfinite(given), given, "must be finite")
            values[columns[name]] = broadcast(given, len(values[columns[name]]), "entries")
    return values


def _convert(arguments: Arguments, outline: ProblemOutline) -> None:
    start = arguments.pop("start")
    # The method's own check refuses a hierarchy, whatever the start.
    start = None if outline.prior.is_hierarchical else start
    with blaming("solver.start"):
        values = _given_values(start, outline.prior) if start else None
        arguments["first_point"] = None if values is None else starting_point(outline.prior, values)
    arguments["is_free"] = outline.free_model
    starts = arguments["starts"]
    arguments["searches_on"] = starts is None and not outline.free_model
    arguments["starts"] = None if starts == "global" else 1 if arguments["searches_on"] else starts


LEAST_SQUARES = MethodEntry(
    keys=(*LeastSquaresKeys.model_fields,),
    convert=_convert,
    estimates_noise=True,
    overlaps=True,
    keeps_constraints=True,
    fits_shared_sizes=True,
    evaluates_ensemble=False,
)
