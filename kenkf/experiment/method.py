"""From the `solver` section to a method."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kenkf.arrays import Array, Indices
from kenkf.config.base import as_array, as_vector
from kenkf.config.methods import METHODS
from kenkf.config.solver import LocalizationSection, SolverSection, StepSection
from kenkf.errors import InputError, blaming
from kenkf.experiment.parameters import coordinates_of
from kenkf.problem.checks import require
from kenkf.problem.covariance import square_root
from kenkf.problem.layout import Domain
from kenkf.problem.prior import Prior
from kenkf.problem.priors.multivariate import Samples
from kenkf.solver.interaction.diffusion import Diffusion
from kenkf.solver.localization import CorrelationTaper, DistanceTaper, Taper
from kenkf.solver.methods import method_class
from kenkf.solver.protocol import Method
from kenkf.solver.steps import FixedStep, MisfitStep, SpectralStep, StepRule


class SubsetTooLargeError(InputError):
    """M > J, which a sweep skips."""


@dataclass(frozen=True)
class Geometry:
    """What localization by distance needs to know."""

    domain: Domain | None
    output_points: Array | None
    output_size: int | None
    observed: Indices | slice


def ensemble_size(solver: SolverSection, prior: Prior) -> int:
    method = method_class(solver.method)
    samples = {name: len(b.members) for name, b in prior.blocks.items() if isinstance(b, Samples)}
    size = solver.J or min(samples.values(), default=0) or method.default_size(prior.latent_size)
    for name, rows in samples.items():
        if size > rows and not method.needs_density:
            raise InputError(f"is {size}, but prior.{name} has only {rows} samples", "solver.J")
    if solver.M != "all" and size < solver.M:
        raise SubsetTooLargeError(f"must not be above J = {size}, but is {solver.M}", "solver.M")
    return size


def build_method(solver: SolverSection, prior: Prior, geometry: Geometry) -> Method:
    """A key goes to the field of its name; those below are first turned into objects."""
    fields: dict[str, Any] = {key: getattr(solver, key) for key in METHODS[solver.method].keys}
    if solver.step is not None:
        fields["step_rule"] = _step_rule(solver.step)
    if fields.get("M") == "all":
        fields["M"] = None
    if "Lambda" in fields:
        with blaming("solver.Lambda"):
            root = diffusion_root(as_array(fields.pop("Lambda")), prior)
        diffusion = Diffusion(root, solver.diffusion == "covariance", fields.pop("xi"))
        fields["diffusion"] = diffusion if root.any() else None
    if "assimilations" in fields:
        with blaming("solver.assimilations"):
            fields["assimilations"] = _alphas(fields["assimilations"])
    if solver.localization is not None:
        with blaming("solver.localization"):
            fields["localization"] = _taper(solver.localization, prior, geometry)
    return method_class(solver.method)(J=solver.J or 0, **fields)


def _step_rule(step: StepSection) -> StepRule:
    """Of a settled section, in which only the key of its kind is set."""
    if step.size is not None:
        return FixedStep(step.size)
    return MisfitStep() if step.safety is None else SpectralStep(step.safety)


def diffusion_root(Lambda: Array, prior: Prior) -> Array:
    """Λ may have entries for fixed blocks too, which are dropped."""
    if Lambda.ndim and len(Lambda) not in (prior.size, prior.latent_size):
        raise InputError(f"has size {len(Lambda)}, but there are {prior.size} parameters")
    free = prior.free if Lambda.ndim and len(Lambda) == prior.size else slice(None)
    if Lambda.ndim == 2:
        return square_root(Lambda, len(Lambda))[0][:, free]
    require((Lambda >= 0) & np.isfinite(Lambda), Lambda, "a variance must be finite, and 0 or more")
    return np.asarray(np.sqrt(Lambda[free] if Lambda.ndim else Lambda))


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


def _taper(section: LocalizationSection, prior: Prior, geometry: Geometry) -> Taper:
    if section.kind == "correlation" or section.radius is None:
        return CorrelationTaper()
    parameters = _points(section, "parameter_coordinates", prior.size)
    if parameters is None:
        parameters = _parameter_points(prior, geometry.domain)
    outputs = _points(section, "output_coordinates", geometry.output_size)
    if outputs is None:
        outputs = geometry.output_points
    if parameters is None or outputs is None:
        what = "parameter" if parameters is None else "output"
        raise InputError(
            f"nothing says where the {what}s lie; give {what}_coordinates, "
            "or use `localization: correlation`"
        )
    if parameters.shape[1] != outputs.shape[1]:
        raise InputError(
            f"the parameters have {parameters.shape[1]} coordinates each, "
            f"but the outputs have {outputs.shape[1]}"
        )
    return DistanceTaper(parameters[prior.free], outputs[geometry.observed], section.radius)


def _points(section: LocalizationSection, key: str, count: int | None) -> Array | None:
    if (given := getattr(section, key)) is None:
        return None
    with blaming(key):
        points = np.atleast_1d(as_array(given))
        points = points.reshape(1 if count == 1 else len(points), -1)
        if count not in (None, len(points)):
            raise InputError(f"there are {len(points)} points here, but {count} are needed")
    return points


def _parameter_points(prior: Prior, domain: Domain | None) -> Array | None:
    placed = {slot: coordinates_of(slot, prior, domain) for slot in prior.layout.slots}
    dimensions = {points.shape[1] for points in placed.values() if points is not None}
    if len(dimensions) != 1:
        return None
    points = np.full((prior.size, dimensions.pop()), np.nan)
    for slot, block_points in placed.items():
        if block_points is not None:
            points[slot.columns] = block_points
    return points
