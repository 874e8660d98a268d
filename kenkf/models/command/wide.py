"""An output with a column for each label, as MODFLOW's observations have, made into a long one."""

from dataclasses import replace

import numpy as np

from kenkf.errors import InputError
from kenkf.models.alignment.columns import Pick
from kenkf.problem.frame import Frame
from kenkf.support.bundles import bundle
from kenkf.support.text import listing
from kenkf.tables import Table
from kenkf.tables.arrays import ColumnTable

_VALUES = "the wide columns"


@bundle
class Wide:
    name: str
    """Of the data's column of labels."""
    labels: tuple[str, ...]
    keys: tuple[str | int, ...]
    """The output's columns that its rows are matched by."""

    @classmethod
    def of(cls, name: str, pick: Pick, frame: Frame) -> tuple["Wide", Pick, Frame]:
        """With what to take from the long table, and a frame in which numbers can be labels."""
        table = frame.required_table(f"'{name}'")
        if pick.column is not None:
            raise InputError("the labels choose the columns, so leave out `column`")
        match = {
            key: column
            for key, column in pick.match.items()
            if not (table.has(key) and table.index(key) == table.index(name))
        }
        keys = tuple(column for key, column in match.items() if key not in pick.labels)
        long = {key: _own_name(column) for key, column in match.items()} | {name: name}
        labelled = replace(frame, labelled=frame.labelled | {table.index(name)})
        return cls(name, table.labels(name).names, keys), replace(pick, match=long), labelled

    def long(self, table: Table) -> Table:
        """Columns that are none of the data's labels are not read."""
        exact = {name: index for index, name in enumerate(table.names)}
        folded = {name.casefold(): index for name, index in exact.items()}
        places = {text: exact.get(text, folded.get(text.casefold())) for text in self.labels}
        found = {text: index for text, index in places.items() if index is not None}
        if not found:
            has = f"it has {listing(table.names, 5)}" if table.names else "give `header: true`"
            raise InputError(
                f"no column of {table.path.name} is a label of '{self.name}', such as "
                f"{listing(self.labels, 3)}; {has}"
            )
        keys = {_own_name(key): table.entries(table.counterpart(key)) for key in self.keys}
        columns = {name: np.tile(entries, len(found)) for name, entries in keys.items()}
        columns[self.name] = np.repeat(list(found), table.rows)
        columns[_VALUES] = np.concatenate([table.column(index, True) for index in found.values()])
        return ColumnTable(table.path.name, columns)


def _own_name(column: str | int) -> str:
    return column if isinstance(column, str) else f"column {column}"
