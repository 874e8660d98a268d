"""The problems by name, each with the way in which its reference is drawn."""

from collections.abc import Callable
from functools import cache, wraps

import numpy as np

from validation.posteriors.problems import Problem

# So many independent points in the user's units, and the logarithms of their importance weights.
Draws = Callable[[Problem, int, np.random.Generator], tuple[np.ndarray, np.ndarray]]
UNSEEN_KINDS: dict[str, Callable[[], Problem]] = {}
DRAWS: dict[str, Draws] = {}


def drawn_by(draws: Draws):
    def register(function):
        @cache
        @wraps(function)
        def built():
            return Problem(*function(), name=function.__name__)

        UNSEEN_KINDS[function.__name__], DRAWS[function.__name__] = built, draws
        return built

    return register
