"""Naming rows of the data in a concern."""

import numpy as np

from kenkf.problem.rows import Rows
from kenkf.support.arrays import Indices
from kenkf.support.text import listing

MOST_NAMED = 10


def where(rows: Rows, chosen: Indices) -> str:
    """These rows, as the user can find them."""
    if rows.lines is None:
        return f"observation{'s' * (len(chosen) > 1)} {listing(chosen, MOST_NAMED)} (from 0)"
    lines = np.unique(rows.lines[chosen])
    named = f"line{'s' * (len(lines) > 1)} {listing(lines, MOST_NAMED)}"
    return f"{named} of {rows.file}" if rows.file else named
