"""The keys of `esmda`."""

from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import Field, Tag

from kenkf.config.base import FromFile, Positive, PositiveCount, Section, as_vector, by_form
from kenkf.config.methods.entry import Arguments, MethodEntry, ProblemOutline
from kenkf.config.methods.kalman import localize
from kenkf.errors import InputError, blaming
from kenkf.problem.input_numbers import require

_Assimilations: TypeAlias = Annotated[
    Annotated[PositiveCount, Field(le=100_000), Tag("<number>")]
    | Annotated[list[Positive], Field(min_length=1), Tag("<list>")]
    | Annotated[FromFile, Tag("<mapping>")],
    by_form("a whole number or a list of numbers"),
]


class EsmdaKeys(Section):
    assimilations: _Assimilations = 4
    """esmda: their number, or the list of α, whose reciprocals sum to 1."""


def _alphas(given: Any) -> tuple[float, ...]:
    if isinstance(given, int):
        return (float(given),) * given
    alphas = as_vector(given)
    require((alphas > 0) & np.isfinite(alphas), alphas, "must be positive and finite")
    total = float(np.sum(1 / alphas))
    # Published schedules are printed to four digits, like 9.333, 7, 4, 2.
    if abs(total - 1) > 1e-3:
        scaled = ", ".join(f"{alpha * total:.6g}" for alpha in alphas[:20])
        raise InputError(f"the reciprocals must sum to 1, not {total:.4g}; [{scaled}] would")
    return tuple((alphas * total).tolist())


def _convert(arguments: Arguments, outline: ProblemOutline) -> None:
    with blaming("solver.assimilations"):
        arguments["assimilations"] = _alphas(arguments["assimilations"])
    localize(arguments, outline)


ESMDA = MethodEntry(keys=(*EsmdaKeys.model_fields, "localization", "inflation"), convert=_convert)
