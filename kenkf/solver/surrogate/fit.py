"""The surrogate: the residuals anywhere, with their uncertainty, from the evaluations so far.

    R̂(z) = centre + c(z) B,     M̂(z) = M(R̂(z)) + h log(1 + 0.3 v(z)/h)

The rows of B are principal components of the residuals, c is a Gaussian process's mean and v its
variance, and M = −2 log L is the misfit. Emulating principal components is standard; the choice and
weights of the training runs, and the penalty with its ceiling h, are ours.
"""

from collections.abc import Callable
from functools import partial
from typing import Annotated

import numpy as np
from scipy.special import chdtrc

from kenkf.problem.likelihood.base import Likelihood
from kenkf.solver.checkpoint import Key, Stored
from kenkf.solver.regression.components import principal_basis, standardised_scores
from kenkf.solver.regression.failure_classifier import FailureClassifier, fit_failure_classifier
from kenkf.solver.regression.gaussian_process import GaussianProcess
from kenkf.solver.regression.hyperparameters import best_kernel
from kenkf.solver.regression.kernel import Kernel
from kenkf.solver.regression.validation import sandwich_shift
from kenkf.solver.statistics import squared_norms
from kenkf.solver.surrogate.archive import Archive
from kenkf.solver.surrogate.inputs import Inputs, ProcessOfInputs
from kenkf.solver.surrogate.symmetry import Symmetry
from kenkf.solver.surrogate.training import Training, best_noise, most_points
from kenkf.support.arrays import Array, Mask
from kenkf.support.bundles import bundle
from kenkf.support.tiles import map_tiles, split

# Uncertainty raises the misfit by this share of the variance; otherwise the sampler would flee
# to wherever the surrogate is wrong in its favour. Tuned.
PENALTY_SHARE = 0.3
# A misfit this unlikely, 3 sd of a normal, may be a local optimum's.
IMPLAUSIBLE = 0.003
# How many times the runs of a first answer the search for a better fit may take: after such a
# misfit, and under an unknown noise, where a misfit cannot be judged. Tuned.
POOR_SEARCH, UNJUDGED_SEARCH = 3.0, 1.7


@bundle
class WarmStart(Stored):
    """What one round's surrogate leaves to the next."""

    kernel: Annotated[Array, Key("experience_kernel")]
    noise: Annotated[Array, Key("experience_noise")]
    typical_variance: Annotated[Array, Key("experience_doubt")]
    """Its usual variance at its own samples."""
    nugget_variance: Annotated[Array, Key("experience_scatter")]
    """What its fit took for the model's scatter."""

    @classmethod
    def none(cls, d: int, likelihood: Likelihood) -> "WarmStart":
        return cls.from_numbers(Kernel.initial(d).parameters, np.zeros(likelihood.size), 1e9, 0)


class Surrogate:
    """R(z) = centre + coefficients(z) @ basis. The coefficients are in units of the noise."""

    symmetry = Symmetry()
    """By which its runs have been folded. The posterior is zero outside that one image."""

    def __init__(
        self, archive: Archive, before: WarmStart, likelihood: Likelihood, inputs: Inputs
    ) -> None:
        self.inputs = inputs
        self.noise = best_noise(archive, before.noise, likelihood)
        self.whiten = partial(likelihood.whiten, w=self.noise)
        energies = archive.energies(likelihood, self.noise)
        self.training = Training.chosen(archive.useful, energies, inputs.size, self.capacity)
        self.z, rows = archive.z[self.training.rows], self.training.rows
        self.centre = archive.residuals[self.training.near].mean(axis=0)
        self._likelihood = likelihood
        best = archive.residuals[rows[-1]]
        self.search_factor = _search_factor(best, inputs.size, self.noise, likelihood)
        self.leaves_pattern = _is_patterned(likelihood.white(best, self.noise))
        self.classifier = _classifier(archive, self.training, inputs)
        # Once the posterior is known the penalty fades, or it would cut off ridges and tails.
        self._ceiling = 2 * (1 + 10 * float(before.typical_variance))
        self._learn(archive, before)

    def _learn(self, archive: Archive, before: WarmStart) -> None:
        likelihood, inputs, training = self._likelihood, self.inputs, self.training
        deviations, remoteness = archive.residuals[training.rows] - self.centre, training.remoteness
        self.basis, images = principal_basis(self.centre, deviations, remoteness, self.whiten)
        values = self.whiten(deviations) @ images.T
        self.offset: Array = images @ self.whiten(self.centre)
        """With the coefficients, it makes the whitened residual."""
        self.density = likelihood.restricted(self.centre, self.basis)
        self._least = float(likelihood.misfits(np.zeros(len(self.centre)), self.noise))
        unfitted = archive.unfitted[training.rows]

        best = self.offset + values[-1]
        along_best = values @ best / max(1.0, float(np.linalg.norm(best)) / 3)
        targets = np.column_stack([values, along_best, standardised_scores(unfitted, remoteness)])
        middle = inputs(archive.z[training.near]).mean(axis=0)
        kernel = best_kernel(Kernel(before.kernel), inputs(self.z) - middle, targets, remoteness)
        self.process = ProcessOfInputs(inputs, kernel, middle, self.z, values, remoteness)
        self._unfitted = _interpolant(self.process, unfitted, remoteness)

    @property
    def dimension(self) -> int:
        """How many coordinates a sampler moves at once."""
        return int(self.z.shape[1])

    @property
    def capacity(self) -> int:
        return most_points(self.inputs.size)

    @property
    def is_full(self) -> bool:
        """Whether further runs near the posterior could only take the place of others."""
        return len(self.training.near) >= self.capacity - self.capacity // 8

    @property
    def kernel_parameters(self) -> Array:
        return self.process.kernel.parameters

    @property
    def nugget_variance(self) -> float:
        """What the fit takes for the model's scatter, summed over the coefficients."""
        return self.process.nugget_variance

    def predict(self, z: Array) -> tuple[Array, Array]:
        """The coefficients, and their variance in all."""
        return self._in_tiles(lambda rows: self.process.predict(z[rows]), len(z))

    def predict_below(self, z: Array, ceilings: Array) -> tuple[Array, Array]:
        """The same, but with no variance where the misfit is above its ceiling even without."""

        def predicted(rows: slice) -> tuple[Array, Array]:
            return self.process.predict(
                z[rows], lambda mean: ~(self.residuals_and_misfits(mean)[1] > ceilings[rows])
            )

        return self._in_tiles(predicted, len(z))

    def _in_tiles(
        self, predicted: Callable[[slice], tuple[Array, Array]], count: int
    ) -> tuple[Array, Array]:
        parts = map_tiles(predicted, split(count, len(self.z), 256), count * len(self.z))
        coefficients, variances = zip(*parts, strict=True)
        return np.concatenate(coefficients), np.concatenate(variances)

    def mean(self, z: Array) -> Array:
        """The coefficients alone, which is quicker."""
        tiles = split(len(z), len(self.z), 256)
        parts = map_tiles(lambda rows: self.process.mean(z[rows]), tiles, len(z) * len(self.z))
        return np.concatenate(parts)

    def residuals_and_misfits(self, coefficients: Array) -> tuple[Array, Array]:
        """At the best noise: residuals that guide a sampler, and the misfits, up to a constant."""
        if self._likelihood.is_normal:
            white = self.offset + coefficients
            return white, squared_norms(white)
        deviances = self.density.deviances(coefficients, self.noise)
        return deviances, self.density.misfits(coefficients, self.noise) - self._least

    def rebuilt(self, coefficients: Array) -> Array:
        residuals = np.asarray(coefficients @ self.basis)
        residuals += self.centre
        return residuals

    def residuals(self, z: Array) -> Array:
        return self.rebuilt(self.predict(z)[0])

    def unfitted(self, z: Array) -> Array:
        """The outputs of the other rows."""
        return self._unfitted(z)

    def covariance(self, z: Array) -> Array:
        """Between new evaluations at these points."""
        return self.process.covariance(z)

    def along_error_axes(
        self, z: Array, coefficients: Array, variances: Array
    ) -> tuple[Array, Array, Array]:
        """The whitened residual where its errors are independent; two factors of their variance."""
        white = (self.offset + coefficients) @ self.process.axes
        return white, variances[:, None], self.process.shares

    def scatter_shift(self, z: Array) -> float:
        """How far the scatter of the training runs moves these samples, in sd."""
        return sandwich_shift(self.process, z, self.offset + self.predict(z)[0])

    def allows(self, z: Array) -> Mask:
        prior = self.inputs.prior
        is_allowed = prior.allows(prior.colour(z) if prior.constraints else z)
        return is_allowed & self.symmetry.holds_order(z)

    def is_possible(self, z: Array) -> Mask:
        """False where the model may not run, or is expected to fail."""
        if self.classifier is None:
            return self.allows(z)
        return self.allows(z) & ~(self.classifier.log_odds(self.inputs(z)) < 0)

    def _raised(self, variance: Array) -> Array:
        return self._ceiling * np.log1p(PENALTY_SHARE * variance / self._ceiling)

    def penalty(self, z: Array, variance: Array) -> Array:
        """What is added to the misfit."""
        return np.where(self.is_possible(z), self._raised(variance), np.inf)


def _interpolant(
    process: GaussianProcess, unfitted: Array, remoteness: Array
) -> Callable[[Array], Array]:
    """Of the rows that are not fitted; NaN for one that the model fails to give near the posterior.

    Reused evaluations may have none of them, and are then left out.
    """
    given = np.abs(unfitted) < 1e30
    if not (rows := np.asarray(given.any(axis=1))).any():
        return lambda z: np.full((len(z), unfitted.shape[1]), np.nan)
    unfitted, given = unfitted[rows], given[rows]
    best = np.where(given[-1] & given[remoteness[rows] == 0].all(axis=0), unfitted[-1], np.nan)
    weights = process.solve_among(rows, np.where(given & ~np.isnan(best), unfitted - best, 0.0))
    return lambda z: best + process.cross_covariance(z)[:, rows] @ weights


def _search_factor(best: Array, d: int, noise: Array, likelihood: Likelihood) -> float:
    """How many times the runs of a first answer are worth spending in search of a better fit."""
    if likelihood.levels:
        return UNJUDGED_SEARCH
    white, freedoms = likelihood.white(best, noise), max(len(best) - d, len(best) / 2)
    return POOR_SEARCH if chdtrc(freedoms, white @ white) < IMPLAUSIBLE else 0.0


def _is_patterned(white: Array) -> bool:
    """Whether successive residuals are correlated by over 3 standard errors."""
    return bool(white[1:] @ white[:-1] * np.sqrt(len(white)) > 3 * (white @ white))


def _classifier(archive: Archive, training: Training, inputs: Inputs) -> FailureClassifier | None:
    """From the training points and the latest failures, or as many of each as is quick."""
    failed = np.flatnonzero(~archive.alive)[-200:]
    if not len(failed):
        return None
    rows = np.concatenate([archive.useful[-400:], training.rows[-1:], failed])
    return fit_failure_classifier(inputs(archive.z[rows]), archive.alive[rows])
