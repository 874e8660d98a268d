"""Importance sampling from a mixture of Student's t, fitted to what parallel tempering has found.

Both are standard. They work in coordinates z in which the prior is N(0, I). The tempering only
places the proposal, so that the weights correct whatever it has got wrong but a missed mode.
"""

import numpy as np
from scipy import stats
from scipy.cluster.vq import kmeans2
from scipy.special import logsumexp, ndtr

# From the prior to the posterior.
POWERS = np.append(0, np.geomspace(1e-7, 1, 23))
WALKERS, SWEEPS = 48, 1200
COMPONENTS, FREEDOMS, WIDENING = 20, 5, 1.3


def _entries(problem):
    for block in problem.prior.values():
        yield from [block] * block.get("size", 1)


def to_user(problem, z):
    columns = []
    for block, column in zip(_entries(problem), z.T, strict=True):
        match block["kind"]:
            case "normal":
                columns.append(block["mean"] + block["std"] * column)
            case "lognormal":
                columns.append(block["median"] * np.exp(block["sigma"] * column))
            case "uniform":
                columns.append(block["low"] + (block["high"] - block["low"]) * ndtr(column))
    return np.column_stack(columns)


def log_likelihood(problem, u):
    """Up to a constant. An estimated noise, flat in its logarithm, is integrated out."""
    with np.errstate(all="ignore"):
        squares = np.square(problem.model(u) - problem.values).sum(axis=1)
        is_known = problem.noise != "estimate"
        misfit = squares / problem.noise**2 if is_known else len(problem.values) * np.log(squares)
    return -np.fmin(misfit, 1e300) / 2


def tempered(problem, sweeps, generator):
    """The cold walkers of the second half of a run. A move adds the difference of two walkers."""
    d, half = len(list(_entries(problem))), WALKERS // 2

    def likelihoods(z):
        return log_likelihood(problem, to_user(problem, z.reshape(-1, d))).reshape(z.shape[:2])

    def accepts(gain):
        return gain > -generator.standard_exponential(gain.shape)

    z = generator.standard_normal((len(POWERS), WALKERS, d))
    logs, kept = likelihoods(z), []
    for sweep in range(sweeps):
        for own, other in ((np.s_[:half], np.s_[half:]), (np.s_[half:], np.s_[:half])):
            one, two = generator.integers(half, size=(2, half))
            lengths = 10 ** generator.uniform(-1.5, 0, (len(POWERS), half, 1))
            moved = z[:, own] + lengths * (z[:, other][:, one] - z[:, other][:, two])
            moved[0] = generator.standard_normal((half, d))
            new, prior_gain = likelihoods(moved), (z[:, own] ** 2 - moved**2).sum(axis=2) / 2
            taken = accepts(POWERS[:, None] * (new - logs[:, own]) + prior_gain)
            taken[0] = True
            z[:, own][taken], logs[:, own][taken] = moved[taken], new[taken]
        for hot in range(sweep % 2, len(POWERS) - 1, 2):
            pair = np.s_[hot : hot + 2]
            taken = accepts((POWERS[hot + 1] - POWERS[hot]) * (logs[hot] - logs[hot + 1]))
            for array in (z, logs):
                array[pair, taken] = array[pair, taken][::-1]
        kept.append(z[-1].copy())
    return np.concatenate(kept[sweeps // 2 :])


def _mixture(points, generator):
    """Equal shares of a component for each cluster, and of three wide ones for the tails."""
    centre, covariance = points.mean(axis=0), np.cov(points.T)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (points - centre).T).T
    starts = white[generator.choice(len(white), COMPONENTS, replace=False)]
    labels = kmeans2(white, starts, minit="matrix")[1]
    parts = [points[labels == label] for label in np.flatnonzero(np.bincount(labels) > 100)]
    shapes = [(part.mean(axis=0), WIDENING * np.cov(part.T)) for part in parts]
    shapes += [(centre, factor * covariance) for factor in (1, 2, 4)]
    return [stats.multivariate_t(*shape, FREEDOMS, seed=generator) for shape in shapes]


def _ordered(points, like, keys):
    """With the like parts in the order of `keys`."""
    columns, points = np.array(like), points.copy()
    sources = columns[np.argsort(keys, axis=1)].reshape(len(points), -1)
    points[:, columns.ravel()] = np.take_along_axis(points, sources, axis=1)
    return points


def by_importance(problem, count, generator, like=(), sweeps=SWEEPS):
    """`like` has the columns of each part that can change places with the others. One image is
    then sampled, and the parts of each draw are shuffled."""
    found, firsts = tempered(problem, sweeps, generator), [part[0] for part in like]
    mixture = _mixture(_ordered(found, like, found[:, firsts]) if like else found, generator)
    z = generator.permutation(np.vstack([part.rvs(count // len(mixture)) for part in mixture]))
    z = z[(np.diff(z[:, firsts], axis=1) > 0).all(axis=1)]
    with np.errstate(over="ignore"):
        u = to_user(problem, z)
    logs = np.concatenate([log_likelihood(problem, rows) for rows in np.array_split(u, 200)])
    logs -= (z**2).sum(axis=1) / 2 + logsumexp([part.logpdf(z) for part in mixture], axis=0)
    return _ordered(u, like, generator.random((len(u), len(like)))) if like else u, logs
