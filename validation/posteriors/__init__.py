"""Problems with a few parameters and a known posterior, on which methods are measured."""

from validation.posteriors import modes, problems, searches, tails, unseen

__all__ = ["modes", "problems", "searches", "tails", "unseen"]
