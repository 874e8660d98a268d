"""A formula in the parameters: of a derived quantity, a condition, or a prior's number."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from kenkf.errors import InputError, suggestion
from kenkf.formula import Formula
from kenkf.formula.lookups import Choice
from kenkf.problem.layout import Layout
from kenkf.support.arrays import Array
from kenkf.support.bundles import bundle
from kenkf.support.text import listing
from kenkf.support.unicode import spelt_as


@bundle
class Expression:
    formula: Formula
    known: Mapping[Any, Array]
    """The values of all that is no parameter."""
    uses: frozenset[str]
    """The blocks and derived quantities that it names."""

    def __call__(self, values: Mapping[str, Array], count: int) -> Array:
        """(count, 1) or (count, size), from each name's (count, its size)."""
        found = self.formula({**self.known, **values})
        return np.broadcast_to(found, (count, found.shape[-1] if found.ndim else 1))

    def labels(self, layout: Layout) -> tuple[str, ...]:
        """Of its entries, where it combines blocks with `per` entry by entry."""
        whole = self.formula.whole_names
        slots = [slot for slot in layout.slots if slot.name in whole and slot.labels]
        if len({slot.labels for slot in slots}) > 1:
            raise InputError(
                f"{listing([slot.name for slot in slots])} have different labels, so they cannot "
                "be combined entry by entry"
            )
        return slots[0].labels if slots else ()


def in_parameters(formula: Formula, layout: Layout) -> Expression:
    """Of a formula that uses no table, and whose names are all in `layout`."""
    refuse_unclear_indices(formula, layout)
    known: dict[Any, Array] = {}
    for lookup in formula.lookups:
        if isinstance(lookup, Choice):
            labels = next((s.labels for s in layout.slots if s.name == lookup.block), ())
            if (key := spelt_as(lookup.key, labels)) not in labels:
                advice = suggestion(lookup.key, labels) or f"Write as in {lookup.block}[0]."
                raise InputError(
                    f"{lookup.block} has no entry for '{lookup.key}'. {advice} For all its "
                    f"entries, write {lookup.block} alone."
                )
            known[lookup] = np.array([labels.index(key)], dtype=float)
    return Expression(formula, known, names_in(formula, layout.names))


def refuse_unclear_indices(formula: Formula, layout: Layout) -> None:
    for slot in layout.slots:
        numbered = rf"(?<!\w){re.escape(slot.name)}\s*\[\s*-?\d+\s*\]"
        if slot.has_numbers_for_labels and (found := re.search(numbered, formula.text)):
            raise InputError(
                f"{found[0]} is unclear, since the labels of {slot.name} are "
                f"{listing(slot.labels, 5)}. Name one in quotes: {slot.name}['{slot.labels[0]}']"
            )


def names_in(formula: Formula, among: Collection[str]) -> frozenset[str]:
    """A parameter may be called e or pi."""
    return formula.all_names.intersection(among)


def require_earlier(uses: Mapping[str, Collection[str]]) -> None:
    """`uses` has each definition, in order, with the names that it uses."""
    order = list(uses)
    for place, name in enumerate(order):
        for later in sorted(set(uses[name]).intersection(order[place:])):
            if circle := _path(later, name, uses, set()):
                raise InputError(
                    f"there is a circle of references: {' → '.join([name, *circle])}. Give one of "
                    "these a definition that does without the others",
                    name,
                )
            raise InputError(
                f"it uses '{later}', which comes later; move {later} above {name}", name
            )


def _path(start: str, end: str, uses: Mapping[str, Collection[str]], met: set[str]) -> list[str]:
    """Empty if the references do not lead from `start` to `end`."""
    if start == end:
        return [end]
    met.add(start)
    for name in sorted(uses.get(start, ())):
        if name not in met and (rest := _path(name, end, uses, met)):
            return [start, *rest]
    return []
