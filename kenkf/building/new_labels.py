"""For a prediction: a label that the fit has not seen is a new draw from its block's group."""

import zlib

import numpy as np

from kenkf.building.hierarchies import bound_formulas, parents_by_block
from kenkf.config.schema import Config
from kenkf.errors import InputError, blaming
from kenkf.problem.constraints import Constraints
from kenkf.problem.derived import Derived
from kenkf.problem.frame import Frame
from kenkf.problem.layout import Layout
from kenkf.problem.priors.dependent import Dependent
from kenkf.problem.randomness import Randomness
from kenkf.support.arrays import Array
from kenkf.support.unicode import canonical

# A member's new entries are drawn until they meet the conditions, up to this many times.
MOST_TRIES = 1000


class NewLabels:
    """`fitted` is the run's layout, and `frame` has the new table."""

    def __init__(self, config: Config, fitted: Layout, frame: Frame) -> None:
        self._fitted, self._randomness = fitted, Randomness(config.seed)
        self.new = _unseen(config, fitted, frame)
        """By block."""
        labels = {slot.name: slot.labels + self.new.get(slot.name, ()) for slot in fitted.slots}
        shapes = [(s.name, (len(labels[s.name]),) if s.labels else s.shape) for s in fitted.slots]
        self.layout = Layout.of(shapes, labels) if self.new else fitted
        self.derived = Derived(self.layout, config.derived)
        self.constraints = Constraints(self.derived, config.require or ())
        self._blocks = {name: self._block(config, name, labels[name], frame) for name in self.new}

    def _block(self, config: Config, name: str, labels: tuple[str, ...], frame: Frame) -> Dependent:
        section = config.prior[name]
        with blaming(f"prior.{name}"):
            formulas = bound_formulas(section, self.layout, labels, frame)
            block = section.model_copy(update=dict.fromkeys(formulas, 1.0)).dependent(formulas)
            assert isinstance(block, Dependent)
            if any(isinstance(n, np.ndarray) and n.size > 1 for n in block.numbers.values()):
                raise InputError(
                    f"it has a number for each fitted label, and none for '{self.new[name][0]}'. "
                    "Take that number from a column of the data"
                )
        return block

    def typical(self, estimate: Array) -> Array:
        """The estimate, with each new entry at its group's centre if the conditions allow that."""
        member = self._extended(estimate[None], None)
        if not self.constraints.hold(member)[0]:
            member = self.drawn(estimate[None])
        return member.ravel()

    def drawn(self, members: Array) -> Array:
        """Each member with its own draw of each new entry."""
        found = self._extended(members, 0)
        for number in range(1, MOST_TRIES):
            if not self.new or (inside := self.constraints.hold(found)).all():
                return found
            found[~inside] = self._extended(members[~inside], number)
        raise InputError(
            "almost no draw for the new labels meets it; predict fewer at once", "require"
        )

    def _extended(self, members: Array, draw: int | None) -> Array:
        if not self.new:
            return members
        found = np.ones((len(members), self.layout.size))
        values = self.layout.of_members(found)
        for slot in self._fitted.slots:
            values[slot.name][:, : slot.size] = members[:, slot.columns]
            if slot.name in self.new:
                z = np.zeros_like(values[slot.name])
                for place, label in enumerate(self.new[slot.name] if draw is not None else ()):
                    # Keyed by the label, so that its prediction does not depend on the others.
                    key = f"new {slot.name}", zlib.crc32(label.encode()), draw or 0
                    z[:, slot.size + place] = self._randomness.generator(*key).standard_normal(
                        len(z)
                    )
                new = self._blocks[slot.name].given(z, values)
                values[slot.name][:, slot.size :] = new[:, slot.size :]
        return found


def _unseen(config: Config, fitted: Layout, frame: Frame) -> dict[str, tuple[str, ...]]:
    """Of the blocks that have a group to draw from; the model refuses a new label of any other."""
    found, parents, table = {}, parents_by_block(config), frame.table
    for slot in fitted.slots:
        column = config.prior[slot.name].label_column
        if parents[slot.name] and table is not None and column is not None and table.has(column):
            known, names = set(map(canonical, slot.labels)), table.labels(column).names
            if new := tuple(label for label in names if canonical(label) not in known):
                found[slot.name] = new
    return found
