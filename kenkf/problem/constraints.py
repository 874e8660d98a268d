"""`require`: conditions on the parameters, outside which the prior is zero."""

import ast
from collections.abc import Sequence

import numpy as np

from kenkf.errors import InputError, blaming
from kenkf.formula import Formula
from kenkf.formula.parsing import on_one_line, parse
from kenkf.problem.derived import Derived
from kenkf.problem.expression import Expression
from kenkf.support.arrays import Array, Mask


class Constraints:
    def __init__(self, derived: Derived, texts: Sequence[str] = ()) -> None:
        self._derived, self.conditions = derived, list[Expression]()
        for place, text in enumerate(texts):
            with blaming(str(place)):
                self.conditions.append(condition := derived.bound(Formula(text)))
                condition.labels(derived.whole)
                if not _is_condition(text):
                    raise InputError(f"'{text}' is no condition; write a comparison, as in a > b")

    def __bool__(self) -> bool:
        return bool(self.conditions)

    @property
    def blocks(self) -> frozenset[str]:
        """Those that the conditions use, also by way of derived quantities."""
        names = frozenset[str]().union(*(condition.uses for condition in self.conditions))
        return self._derived.sources(names)

    def each(self, members: Array) -> list[Mask]:
        """For each condition, where it holds: (n, 1), or (n, size) for one on a whole block."""
        values = self._derived.values(members)
        return [condition(values, len(members)) != 0 for condition in self.conditions]

    def hold(self, members: Array) -> Mask:
        """Which members, (n, d) in the user's units, meet them all."""
        found = np.ones(len(members), dtype=bool)
        for holds in self.each(members):
            found &= holds.all(axis=1)
        return found

    def broken_by(self, member: Array) -> str | None:
        """The first condition that one member does not meet."""
        pairs = zip(self.conditions, self.each(member[None]), strict=True)
        return next((condition.formula.text for condition, holds in pairs if not holds.all()), None)


def _is_condition(text: str) -> bool:
    node = parse(on_one_line(text))
    joins = isinstance(getattr(node, "op", None), ast.Not | ast.BitAnd | ast.BitOr)
    return joins or isinstance(node, ast.Compare | ast.BoolOp)
