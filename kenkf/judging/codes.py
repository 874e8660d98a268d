"""The codes of all concerns. A released code keeps its meaning; the manual has a row for each."""

CODES = (
    "failed",
    "not_converged",
    "failed_evaluations",
    "poor_fit",
    "ensemble_too_wide",
    "overfit",
    "collapsed",
    "at_bound",
    "too_few_members",
    "unsettled",
    "unmixed_stages",
    "undetermined",
    "fits_noise",
    "noise_unknown",
    "ignored_key",
    "missing_observations",
    "prior_approximated",
    "model_changed",
    "default_final_time",
    "unnamed",
)
