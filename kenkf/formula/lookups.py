"""The parts of a formula that only a table can give a value."""

from dataclasses import dataclass
from typing import TypeAlias


@dataclass(frozen=True)
class Quoted:
    """A date in quotes, on the scale of the column `beside` it, if it is known which that is."""

    text: str
    beside: str | None = None


@dataclass(frozen=True)
class Equals:
    """Whether each row of a column is this label or date."""

    column: str
    text: str


@dataclass(frozen=True)
class Choice:
    """Which entry of a block each row takes: top[strain], or top['wild'] for all."""

    block: str
    key: str
    quoted: bool


@dataclass(frozen=True)
class Gap:
    """How far the zero of one name lies after that of another. Only dates have a gap."""

    first: str
    second: str


Lookup: TypeAlias = Quoted | Equals | Choice | Gap
