"""The parameters at which a prediction runs the model."""

import numpy as np

from kenkf.building.latent_mean import latent_mean
from kenkf.config.schema import Config
from kenkf.driving.observer import Observer
from kenkf.driving.predicting.question import Question
from kenkf.errors import InputError
from kenkf.store.run import Run
from kenkf.support.arrays import Array

# So many members give the spread to about 7%. A formula costs nothing, and gets more.
USUAL_MEMBERS, FREE_MEMBERS, FREE_NUMBERS = 100, 2000, 1 << 24


def estimate_of(run: Run, member: int | None, config: Config, observer: Observer) -> Array:
    """The mean in the solver's coordinates: that of rough log-normal fields would fit badly."""
    if member is not None:
        if not 0 <= member < len(run.ensemble):
            last = len(run.ensemble) - 1
            raise InputError(f"there is no member {member}: the run has the members 0 to {last}")
        return np.asarray(run.ensemble[member])
    if run.summary["method"] == "least_squares":
        return run.mean
    if "latent_mean" in run.arrays:
        return run.arrays["latent_mean"]
    try:
        return latent_mean(config, run.layout, run.ensemble, run.mean)
    except InputError as error:
        observer.warn(f"The estimate is the plain mean, since the prior cannot be built: {error}")
        return run.mean


def members_of(run: Run, question: Question, config: Config, size: int | None) -> Array:
    wanted = 0 if question.members is None and question.member is not None else question.members
    if wanted is not None and (wanted < 0 or wanted == 1):
        raise InputError(f"{wanted} members have no spread; ask for 2 or more, or for 0")
    stored = len(run.ensemble)
    if wanted is None:
        free = min(FREE_MEMBERS, FREE_NUMBERS // (size or 1)) if config.has_free_model else 0
        wanted = min(max(USUAL_MEMBERS, free), stored)
    if wanted > stored:
        raise InputError(
            f"{wanted:,} members were asked for, but the run has {stored:,} (solver.J)"
        )
    # Evenly, since neighbours in a resampled ensemble are akin.
    return run.ensemble[np.arange(wanted) * stored // max(wanted, 1)]
