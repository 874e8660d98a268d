"""Draws from a posterior with one known mode, by adaptive importance sampling in plain SciPy."""

import numpy as np
from scipy import optimize, stats

# Of the Student-t proposals: their degrees of freedom, and how much wider they are than the fit.
FREEDOMS, WIDTHS = 4, (1, 4)


def about_mode(residuals, start, count, generator):
    """For the density exp(−‖residuals(u)‖²/2). Raises if the weights are too uneven to trust."""
    fit = optimize.least_squares(lambda u: residuals(u[None])[0], start, x_scale="jac")
    mean, covariance = fit.x, np.linalg.inv(fit.jac.T @ fit.jac)
    for rounds in (2, 4, 8, 150):
        proposals = [stats.multivariate_t(mean, w * covariance, FREEDOMS) for w in WIDTHS]
        points, logs = [], []
        for _ in range(rounds):
            points.append(np.vstack([each.rvs(10_000, generator) for each in proposals]))
            with np.errstate(all="ignore"):
                energies = np.nan_to_num(np.square(residuals(points[-1])).sum(axis=1), nan=np.inf)
            logs.append(-energies / 2 - np.log(sum(each.pdf(points[-1]) for each in proposals)))
        points, logs = np.vstack(points), np.concatenate(logs)
        weights = np.exp(logs - logs.max())
        weights /= weights.sum()
        mean, covariance = weights @ points, np.cov(points.T, aweights=weights)
    if (effective := 1 / (weights @ weights)) < 20_000:
        raise RuntimeError(f"only {effective:.0f} effective draws")
    return points[generator.choice(len(points), count, p=weights)]
