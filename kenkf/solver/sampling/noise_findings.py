"""What samples of the noise's own parameters have to say."""

from dataclasses import replace

import numpy as np

from kenkf.arrays import Array
from kenkf.concern import Concern
from kenkf.problem.likelihood.base import Likelihood
from kenkf.solver.protocol import Findings
from kenkf.text import listing

# Of log σ. One degree of freedom gives 1.1; beyond that, the stand-in prior is what bounds it.
WIDEST_SPREAD = 1.5


def with_noise(findings: Findings, likelihood: Likelihood, w: Array, is_final: bool) -> Findings:
    """`is_final` says that `w` samples the posterior."""
    if not likelihood.size:
        return findings
    described, concerns = likelihood.describe(w), findings.concerns
    spreads = np.log(likelihood.values(w)[:, : likelihood.levels]).std(axis=0)
    open_ones = [likelihood.names[level] for level in np.flatnonzero(spreads > WIDEST_SPREAD)]
    if is_final and open_ones and not likelihood.is_proper:
        message = (
            f"The model can fit the data exactly, so they do not fix the noise "
            f"({listing(open_ones)}), and the spread means little. Give noise.std a number or a "
            "prior."
        )
        concerns += (Concern("noise_unknown", message),)
    return replace(
        findings,
        noise_scale=described[likelihood.names[0]]["mean"] if likelihood.levels == 1 else None,
        details={**findings.details, "noise": described},
        concerns=concerns,
    )
