"""From the `model` section to a model that is given only the values that it uses."""

from dataclasses import replace

import numpy as np

from kenkf.building.hierarchies import hyperparameters
from kenkf.checks.models import worded
from kenkf.config.schema import Config
from kenkf.errors import blaming
from kenkf.models.base import Model
from kenkf.models.view import View
from kenkf.problem.derived import Derived
from kenkf.problem.frame import Frame
from kenkf.problem.layout import Layout


def build_model(config: Config, derived: Derived, frame: Frame) -> Model:
    model = _with_its_view(config, derived, frame)
    model.concerns += tuple(map(worded, model.facts))
    return model


def _with_its_view(config: Config, derived: Derived, frame: Frame) -> Model:
    section, whole, hyper = config.model, derived.whole, hyperparameters(config)
    assert section is not None
    frame = _with_labels(config, derived, frame)
    if not (derived or hyper):
        with blaming("model"):
            return section.build(whole, frame)
    # What a model need not use is kept from it unless it asks, so that it costs no model runs.
    on_request = {name for name in whole.names if derived.sources([name]) & hyper}
    with blaming("model"):
        if section.takes_names:
            left_out = on_request - section.may_use(on_request)
        else:
            domain = section.domain()
            takes_all = domain is not None and domain.size == derived.parameters.size
            left_out = {*derived.expressions, *(() if takes_all else hyper)}
        slots = [slot for slot in whole.slots if slot.name not in left_out]
        layout = Layout.of([(s.name, s.shape) for s in slots], {s.name: s.labels for s in slots})
        optional = {*hyper, *derived.expressions, *derived.sources(derived.expressions)}
        layout = replace(layout, optional=frozenset(optional), on_request=frozenset(on_request))
        model = section.build(layout, frame)
    columns = np.concatenate([np.arange(slot.size) + slot.start for slot in slots])
    unused = set(derived.expressions) - section.may_use(derived.expressions)
    model.view = View(derived, columns, frozenset(layout.names) - model.ignores - unused)
    return model


def _with_labels(config: Config, derived: Derived, frame: Frame) -> Frame:
    per, table = {}, frame.table
    for slot in derived.whole.slots:
        sources = derived.sources([slot.name])
        alike = (
            s for s in derived.parameters.slots if s.name in sources and s.labels == slot.labels
        )
        columns = {config.prior[source.name].label_column for source in alike}
        if len(columns) == 1 and (column := columns.pop()) is not None:
            per[slot.name] = column
    if table is not None and config.data.by is not None and table.has(config.data.by):
        frame = replace(frame, by=table.index(config.data.by))
    return replace(frame, per=per)


def unseen_blocks(config: Config, model: Model | None) -> frozenset[str]:
    """The hyperparameters that cannot change the outputs. Of a caller's own model none is known."""
    if model is None or model.view is None:
        return frozenset()
    return frozenset(hyperparameters(config) - model.view.derived.sources(model.view.names))
