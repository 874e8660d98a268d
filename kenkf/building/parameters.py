"""From the `prior` section to a prior, with the places of its entries and their true values."""

import numpy as np

from kenkf.building.hierarchies import bound_formulas, build_with_formulas, hyperparameters
from kenkf.building.prior_support import require_support
from kenkf.config.base import as_vector
from kenkf.config.schema import Config
from kenkf.errors import InputError, blaming, suggestion
from kenkf.formula import Formula
from kenkf.problem.frame import Frame
from kenkf.problem.input_numbers import broadcast, require
from kenkf.problem.layout import Domain, Layout, interior_points
from kenkf.problem.prior import Prior, coordinates_of
from kenkf.problem.priors.base import Block
from kenkf.problem.priors.dependent import Dependent
from kenkf.problem.priors.fixed import Fixed
from kenkf.problem.priors.unbounded import without_bounds
from kenkf.support.arrays import Array, Indices


def label_columns(config: Config) -> list[str | int]:
    columns = (section.label_column for section in config.prior.values())
    return [column for column in columns if column is not None]


def build_prior(config: Config, domain: Domain | None, frame: Frame) -> Prior:
    blocks: dict[str, Block] = {}
    labels: dict[str, tuple[str, ...]] = {}
    hyper = hyperparameters(config)
    sized_last = sorted(
        config.prior.items(),
        key=lambda item: (
            item[1].takes_model_size and not item[1].stated_size and item[0] not in hyper
        ),
    )
    for name, section in sized_last:
        taken = sum(block.size for other, block in blocks.items() if other not in hyper)
        with blaming(f"prior.{name}"):
            if (column := section.label_column) is not None:
                with blaming("per"):
                    labels[name] = frame.required_table(f"'{column}'").labels(column).names
                    if section.stated_size not in (0, len(labels[name])):
                        raise InputError(f"there are {len(labels[name])} labels; remove `size`")
                section = section.model_copy(update={"size": len(labels[name])})
            if section.formulas:
                earlier = Layout.of(((other, b.shape) for other, b in blocks.items()), labels)
                formulas = bound_formulas(section, earlier, labels.get(name, ()), frame)
                block = build_with_formulas(section, formulas, blocks)
            else:
                block = section.build(max(domain.size - taken, 0) if domain else None)
        labels.setdefault(name, block.labels)
        is_kept = section.keep_bounds or isinstance(block, Dependent)
        blocks[name] = block if is_kept else without_bounds(block)
    in_order = {name: blocks[name] for name in config.prior}
    prior = Prior(in_order, labels, config.derived, config.require or ())
    if prior.latent_size == 0:
        raise InputError("every block is fixed, so there is nothing to estimate", "prior")
    require_support(prior)
    if prior.is_hierarchical:
        columns = {name: section.label_column for name, section in config.prior.items()}
        prior.groups = {n: _groups(at, frame) for n, at in columns.items() if at is not None}
    return prior


def _groups(column: str | int, frame: Frame) -> Indices:
    """The place of each output's label among the column's labels."""
    assert frame.table is not None
    return np.repeat(frame.table.labels(column).codes, frame.width)


def true_parameters(config: Config, prior: Prior, domain: Domain | None) -> Array | None:
    """u†, where the data are synthetic."""
    if (given := config.data.truth) is None:
        return None
    for name in given:
        if name not in prior.blocks:
            message = f"the prior has no such block. {suggestion(name, prior.blocks)}"
            raise InputError(message, f"data.truth.{name}")
    truth = np.empty(prior.size)
    for slot in prior.layout.slots:
        block = prior.blocks[slot.name]
        if slot.name not in given:
            if not isinstance(block, Fixed):
                raise InputError(f"the true value of '{slot.name}' is missing", "data.truth")
            truth[slot.columns] = block.to_user(block.centre)[0]
            continue
        with blaming(f"data.truth.{slot.name}"):
            if isinstance(value := given[slot.name], str):
                values = _on_points(Formula(value), coordinates_of(slot, prior, domain), slot.size)
            else:
                values = as_vector(value)
            truth[slot.columns] = broadcast(values, slot.size, "entries")
            require(np.isfinite(values), values, "must be finite")
    if broken := prior.constraints.broken_by(truth):
        raise InputError(
            f"it does not meet '{broken}' of `require`; give values that do", "data.truth"
        )
    return truth


def _on_points(formula: Formula, points: Array | None, size: int) -> Array:
    axes = dict(zip("xyz", [interior_points(size)] if points is None else points.T, strict=False))
    for name in sorted(formula.names - axes.keys()):
        raise InputError(f"the formula uses '{name}', but can use only {', '.join(axes)}")
    return formula(axes)
