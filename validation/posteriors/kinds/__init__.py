"""Hard posteriors of six kinds, which were not run while the samplers were designed.

`python -m validation.posteriors.kinds` makes their references, with none of kenkf's code.
"""

from validation.posteriors.kinds import optima, scales, shapes
from validation.posteriors.kinds.registry import UNSEEN_KINDS

__all__ = ["UNSEEN_KINDS", "optima", "scales", "shapes"]
