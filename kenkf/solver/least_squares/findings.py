"""What the searches have found: the errors, every row's prediction, and the other optima."""

import math
from typing import Any

import numpy as np

from kenkf.problem.likelihood.base import Described
from kenkf.solver.least_squares.diagnosis import estimate, of_errors, of_optima, of_starts
from kenkf.solver.least_squares.facts import RoughModel
from kenkf.solver.least_squares.finite_difference_search import FiniteDifferenceSearch
from kenkf.solver.least_squares.gauss_newton import GaussNewtonModel
from kenkf.solver.least_squares.multistart import Multistart, Search
from kenkf.solver.least_squares.propagation import fitted_moves, unfitted_moves
from kenkf.solver.least_squares.sandwich import sandwich_root
from kenkf.solver.least_squares.shared_sizes import own_levels
from kenkf.solver.least_squares.standard_errors import (
    Uncertainty,
    error_root,
    linearisation,
    restricted,
)
from kenkf.solver.naming import by_name, mode_parameters
from kenkf.solver.protocol import Findings, State
from kenkf.support.arrays import Array

# The optima that the summary lists under `modes`, to keep it readable.
MOST_MODES = 10


def covariance_root(search: Search) -> Array:
    """F, (n, r), with FᵀF the covariance of z."""
    root = error_root(search.fit)
    if isinstance(search, FiniteDifferenceSearch) and search.replicate_root.size:
        return np.vstack([root, search.replicate_root])
    return root


def _log_likelihood(fit: GaussNewtonModel) -> float:
    """At the noise's best parameters."""
    likelihood, residual = fit.deviance.likelihood, fit.point.residual
    w = likelihood.best(residual) if fit.deviance.is_unscaled else fit.deviance.w
    constant = fit.deviance.problem.observations.constant
    return -(float(likelihood.misfits(residual, w)) + constant) / 2


def _criteria(fit: GaussNewtonModel) -> dict[str, float]:
    """The log-likelihood, with Akaike's and the Bayesian information criterion."""
    problem, best = fit.deviance.problem, _log_likelihood(fit)
    free, rows = problem.prior.rank + problem.likelihood.size, problem.observations.size
    return {
        "log_likelihood": best,
        "aic": 2 * free - 2 * best,
        "bic": math.log(rows) * free - 2 * best,
    }


def _noise(fit: GaussNewtonModel) -> Described:
    """The summary's `noise`."""
    likelihood = fit.deviance.likelihood
    if not fit.deviance.is_unscaled:
        # The most likely autocorrelation is too low for its interval to hold.
        w = restricted(fit) if likelihood.estimates_autocorrelation else fit.deviance.w
        return likelihood.describe_best(fit.point.residual, w)
    std, freedoms = math.sqrt(fit.variance), max(len(fit.residual) - fit.rank, 1)
    return {likelihood.names[0]: {"mean": std, "std": std / math.sqrt(2 * freedoms)}}


def _optimum(fit: GaussNewtonModel) -> dict[str, Any]:
    std = Uncertainty.of(fit, error_root(fit)).std
    missed = fit.deviance.problem.observations.missed(fit.point.residual)
    return {
        "log_likelihood": _log_likelihood(fit),
        "misfit": float(missed @ missed),
        "parameters": mode_parameters(fit.chart.prior.layout, estimate(fit), std),
    }


def _outputs(fit: GaussNewtonModel, root: Array, state: State) -> tuple[Array, Array]:
    """Every row's output, and its standard error to first order."""
    observations = fit.deviance.problem.observations
    mean, std = np.full((2, observations.output_size), np.nan)
    mean[observations.index] = observations.predictions(state.batch.residuals[0])
    std[observations.index] = np.linalg.norm(fitted_moves(fit, root), axis=0)
    if observations.transform is not None:
        std[observations.index] /= observations.transform.slope(mean[observations.index])
    if state.batch.unfitted is not None:
        mean[observations.unfitted_index] = state.batch.unfitted[0]
        std[observations.unfitted_index] = np.linalg.norm(unfitted_moves(fit, root), axis=0)
    return mean, std


def findings_of(
    multistart: Multistart, state: State, starts: int | None, are_rounds_redrawn: bool = False
) -> Findings:
    """`starts` is None where the search is global."""
    fit, root, (optima, finds) = (
        multistart.leader.fit,
        covariance_root(multistart.leader),
        multistart.optima(are_rounds_redrawn),
    )
    errors, layout = Uncertainty.of(fit, root), fit.chart.prior.layout
    likelihood, found, scale = fit.deviance.likelihood, fit.differences, math.nan
    rough = multistart.roughness
    details: dict[str, Any] = {"correlation": errors.correlation(layout)}
    details |= _criteria(fit)
    if likelihood.size:
        details["noise"] = own_levels(fit, root, errors.std, _noise(fit))
    if likelihood.levels == 1:
        scale = details["noise"][likelihood.names[0]]["mean"]
    if len(optima) > 1:
        details["modes"] = [_optimum(optimum) for optimum in optima[:MOST_MODES]]
    if (wider := sandwich_root(fit)) is not None:
        details["sandwich_std"] = by_name(layout, Uncertainty.of(fit, wider).std)
    return Findings(
        std=errors.std,
        outputs=_outputs(fit, root, state),
        slopes=-found.first.T / found.steps,
        noise_scale=scale if math.isfinite(scale) else None,
        details=details,
        facts=(
            *of_optima(fit, optima[1:]),
            *(of_starts(multistart.leader, finds, starts) if starts else ()),
            *of_errors(multistart.leader, errors),
            *([RoughModel(rough.shift, rough.is_rounded, rough.jump)] if rough else ()),
            *([linearisation(fit, root)] if fit.chart.prior.derived else ()),
        ),
    )
