"""How many model runs are spent, and how long the rest of a budget would take."""

import time
from dataclasses import dataclass, field


def duration(seconds: float) -> str:
    for unit, length in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} s"


@dataclass
class Spending:
    before: int
    """Spent before this process began, and so no guide to the pace."""
    budget: int | None
    began: float = field(default_factory=time.monotonic)

    def describe(self, spent: int, now: float) -> str:
        """`now` is when the last of them finished."""
        if self.budget is None:
            return f"{spent:,} runs"
        text = f"{spent:,} of {self.budget:,} runs"
        if self.before < spent < self.budget:
            pace = (now - self.began) / (spent - self.before)
            text += f", at most {duration(pace * (self.budget - spent))} left"
        return text
