"""least_squares against certified and published fits."""

import statistics

import numpy as np

from tests.methods.test_paper import pumping_test
from validation import nist
from validation.check import Figure, check, reference_data, summary_of


@check(seconds=15)
def least_squares_nist(seed):
    """NIST's 27 problems from both starts, as formula models with the noise estimated. The prior
    is normal about the start, with a sd of 30% of its size."""
    cases = [nist.case(reference_data(), name, start) for name in nist.FORMULAS for start in (1, 2)]
    summaries = [summary_of(case.config | {"seed": seed}) for case in cases]
    digits, error_digits = np.transpose(list(map(nist.Case.digits, cases, summaries)))
    # Lanczos1's residuals are rounding errors, and so are its certified standard errors.
    error_digits = error_digits[[case.name != "Lanczos1" for case in cases]]
    evaluations = [summary["evaluations"] for summary in summaries]
    yield Figure("cases of 54 right to 4 digits", np.count_nonzero(digits >= 4), low=53)
    yield Figure("cases right to 6 digits", np.count_nonzero(digits >= 6), low=54)
    yield Figure("cases that call themselves converged", sum(s["converged"] for s in summaries))
    yield Figure("fewest digits in an estimate", digits.min(), digits=2)
    yield Figure("fewest in a standard error, Lanczos1 aside", error_digits.min(), low=2, digits=2)
    yield Figure("median evaluations", statistics.median(evaluations), high=200, digits=4)
    yield Figure("most evaluations", max(evaluations))


@check()
def least_squares_oude_korendijk(seed):
    """The Oude Korendijk pumping test, whose fit by SciPy is k = 66.088 ± 1.64 m/day."""
    config = pumping_test(reference_data(), "least_squares")
    summary = summary_of(config, {"seed": seed, "noise.std": "estimate"})
    yield Figure("k", summary["parameters"]["k"]["mean"], 66.0875, 66.0885, digits=7)
    yield Figure("its standard error", summary["parameters"]["k"]["std"], 1.635, 1.645, digits=5)
    yield Figure("evaluations", summary["evaluations"])
