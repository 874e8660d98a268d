"""Prior blocks whose numbers are formulas in earlier blocks, and in the columns of their labels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kenkf.config.priors import PriorKind
from kenkf.config.schema import Config
from kenkf.errors import InputError, blaming, suggestion
from kenkf.formula import Formula
from kenkf.formula.lookups import Choice, Equals
from kenkf.problem.binding import known_values
from kenkf.problem.expression import Expression, names_in, require_earlier
from kenkf.problem.frame import Frame
from kenkf.problem.layout import Layout
from kenkf.problem.priors.base import Block
from kenkf.problem.priors.fixed import Fixed
from kenkf.support.arrays import Array
from kenkf.support.unicode import canonical


def parents_by_block(config: Config) -> dict[str, set[str]]:
    """The blocks that each block's formulas name."""
    found = {name: set[str]() for name in config.prior}
    with blaming("prior"):
        for name, section in config.prior.items():
            for key, text in section.formulas.items():
                with blaming(f"{name}.{key}"):
                    found[name] |= names_in(formula := Formula(text), config.prior)
                    for derived in sorted(names_in(formula, config.derived or ())):
                        raise InputError(
                            f"'{derived}' is derived from the prior, so it cannot define it. "
                            "Write its formula out here"
                        )
        require_earlier(found)
    return found


def hyperparameters(config: Config) -> set[str]:
    return set[str]().union(*parents_by_block(config).values())


def bound_formulas(
    section: PriorKind, earlier: Layout, labels: tuple[str, ...], frame: Frame
) -> dict[str, Expression]:
    """By key. With `per`, a column of the data that they use has a value for each of `labels`."""
    found, column = {}, section.label_column
    for key, text in section.formulas.items():
        with blaming(key):
            formula = Formula(text)
            if column is None:
                for name in sorted(formula.names.difference(earlier.names)):
                    advice = suggestion(name, earlier.names) or "Write a number bare, or add it."
                    raise InputError(f"'{name}' is not an earlier block of the prior. {advice}")
                known = known_values(formula, Frame(), earlier)
            else:
                known = _by_label(known_values(formula, frame, earlier), frame, column, labels)
            found[key] = Expression(formula, known, names_in(formula, earlier.names))
            if (theirs := found[key].labels(earlier)) and labels and theirs != labels:
                raise InputError(
                    "it uses a whole block that has other labels. Take each label's own entry, as "
                    "in NAME[COLUMN]"
                )
    return found


def _by_label(
    known: Mapping[Any, Array], frame: Frame, column: str | int, labels: tuple[str, ...]
) -> dict[Any, Array]:
    """From a value for each row to one for each label; 0 for a label that has no row here."""
    table, found = frame.required_table(f"'{column}'"), dict(known)
    names, codes = table.labels(column)
    first = np.unique(codes, return_index=True)[1]
    place = {canonical(label): at for at, label in enumerate(labels)}
    for key, values in known.items():
        if values.shape != codes.shape or (isinstance(key, Choice) and key.quoted):
            continue
        source = (
            key.key if isinstance(key, Choice) else key.column if isinstance(key, Equals) else key
        )
        if (differs := values != values[first][codes]).any():
            row = int(differs.argmax())
            raise InputError(
                f"{table.cell(row, source)}: {source} must have one value in all the rows of "
                f"'{names[codes[row]]}', since the block has one entry for them"
            )
        found[key] = np.zeros(len(labels))
        found[key][[place[canonical(name)] for name in names]] = values[first]
    return found


def build_with_formulas(
    section: PriorKind, formulas: Mapping[str, Expression], earlier: Mapping[str, Block]
) -> Block:
    """A formula in which nothing is estimated is only a way to write numbers."""
    values = {name: np.ones((1, block.size)) for name, block in earlier.items()}
    fixed = {name: b.to_user(b.centre) for name, b in earlier.items() if isinstance(b, Fixed)}
    values, numbers, open_ones = values | fixed, {}, {}
    for key, formula in formulas.items():
        with blaming(key):
            trial = formula(values, 1)[0]
        if not formula.uses <= fixed.keys():
            # Stands in for the formula while the other keys and the sizes are checked.
            open_ones[key], trial = formula, np.ones_like(trial)
        numbers[key] = trial.tolist() if len(trial) > 1 else float(trial[0])
    plain = section.model_copy(update=numbers)
    return plain.dependent(open_ones) if open_ones else plain.build(None)
