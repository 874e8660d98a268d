"""The codes of all concerns. A released code keeps its meaning; the manual has a row for each."""

from collections.abc import Iterable

from kenkf.concern import Concern

# Each of these shows that the estimates, or their spread, are wrong. The worst comes first.
SERIOUS = (
    "failed",
    "not_converged",
    "poor_fit",
    "ensemble_too_wide",
    "collapsed",
    "too_few_members",
    "unsettled",
    "fits_noise",
)
CAUTIONS = (
    "unmixed_stages",
    "undetermined",
    "noise_unknown",
    "at_bound",
    "overfit",
    "failed_evaluations",
    "model_changed",
    "prior_approximated",
    "missing_observations",
    "ignored_key",
    "default_final_time",
    "unnamed",
)
CODES = SERIOUS + CAUTIONS

# A cause, and the concerns that would only be its symptoms.
EXPLAINS: dict[str, tuple[str, ...]] = {}


def in_order(concerns: Iterable[Concern]) -> list[Concern]:
    """The most serious first, without those that another explains."""
    listed = list(dict.fromkeys(concerns))
    symptoms = {code for concern in listed for code in EXPLAINS.get(concern.code, ())}
    places = {code: place for place, code in enumerate(CODES)}
    causes = [concern for concern in listed if concern.code not in symptoms]
    return sorted(causes, key=lambda concern: places.get(concern.code, len(SERIOUS)))
