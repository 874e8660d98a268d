"""What sequential Monte Carlo keeps between iterations, and when a stage has ended."""

import math
from typing import Annotated

from kenkf.solver.checkpoint import Key, Stored
from kenkf.solver.sampling.hierarchical import HierarchyTuning
from kenkf.solver.sampling.metropolis import Tuning
from kenkf.solver.sampling.tempering import effective_size
from kenkf.support.arrays import Array
from kenkf.support.bundles import bundle

# The correlation with a stage's start that counts as mixed, on the way and at temperature 1. Two
# copies of one member are then correlated by its square: 0.36 and 0.01. Our choice.
MIXED, FINALLY_MIXED = 0.6, 0.1
# The same for being in a tail, at temperature 1: three in four have left it. Our choice.
TAILS_RENEWED = 0.25
# The last stage's fewest sweeps, in which an edge has time to advance. One that has advanced is
# watched until the sweeps have grown by this factor. Our choice.
FEWEST_FINAL_SWEEPS, WATCH_FACTOR = 8, 2
# The sweeps after which a stage ends all the same. Our choice, to bound the cost.
MOST_SWEEPS, MOST_FINAL_SWEEPS = 24, 1000
# On the way, an autocorrelation near 1 can explain any smooth misfit. Members cross slowly between
# that and a close fit, so such problems get five times the sweeps.
MOST_CORRELATED_SWEEPS = 120
# Ridges are first followed once the tails have lagged for so many sweeps, on the way and at
# temperature 1. Most smooth problems of validation/posteriors then do without.
PATIENT_SWEEPS, PATIENT_FINAL_SWEEPS = 8, 60
# The last stage's iterations that follow ridges, each of which costs as much as many sweeps.
MOST_FINAL_RIDGE_MOVES = 40


@bundle
class Progress(Stored):
    sweeps: Annotated[float, Key("sweeps")] = 0
    """In this stage."""
    fewest_sweeps: Annotated[float, Key("fewest_sweeps", "a320da1", 0)] = 0
    """That it must have, if it is the last."""
    correlation: Annotated[float, Key("memory")] = 0
    """With the anchor: the members at the stage's start, or when last drifting."""
    tail_correlation: Annotated[float, Key("tail_memory", "73b11b8", 0)] = 0
    """The same for being in a tail; 0 where that is not judged."""
    anchor_inflation: Annotated[float, Key("redundancy")] = 1
    """How many of the anchor's members are worth one independent draw."""
    acceptance: Annotated[float, Key("acceptance")] = math.nan
    log_evidence: Annotated[float, Key("log_evidence")] = 0
    evidence_variance: Annotated[float, Key("evidence_variance", "73b11b8", math.nan)] = 0
    """Of its logarithm."""
    ridge_moves: Annotated[float, Key("ridge_moves", "73b11b8", 0)] = 0
    """The iterations of this stage that have followed ridges."""
    stages: Annotated[float, Key("stages")] = 0
    unmixed_stages: Annotated[float, Key("unmixed_stages")] = 0
    """Among those before this one."""

    @property
    def inflation(self) -> float:
        """The same for the members now: two chains from one point keep the squared correlation."""
        return 1 + self.correlation**2 * (self.anchor_inflation - 1)

    def has_mixed(self, temperature: float) -> bool:
        is_early = temperature == 1 and self.sweeps < self.fewest_sweeps
        return self.has_forgotten(temperature) and not is_early

    def has_forgotten(self, temperature: float) -> bool:
        """Whether the members are independent enough of the anchor."""
        most = FINALLY_MIXED if temperature == 1 else MIXED
        return self.correlation <= most and not self.tails_lag(temperature)

    def tails_lag(self, temperature: float) -> bool:
        return self.tail_correlation > (TAILS_RENEWED if temperature == 1 else MIXED)

    def needs_ridges(self, temperature: float, has_needed: bool) -> bool:
        """The moves are costly, so the usual ones have their chance first."""
        if has_needed:
            return self.tails_lag(temperature) or (temperature == 1 and not self.has_forgotten(1))
        is_early = self.tail_correlation > MIXED and self.sweeps >= PATIENT_SWEEPS
        is_late = temperature == 1 and self.sweeps >= PATIENT_FINAL_SWEEPS
        return is_early or (is_late and not self.has_forgotten(1))

    def ends_stage(self, temperature: float, most_on_the_way: int = MOST_SWEEPS) -> bool:
        most = MOST_FINAL_SWEEPS if temperature == 1 else most_on_the_way
        is_spent = self.sweeps >= most or self.ridge_moves >= MOST_FINAL_RIDGE_MOVES
        return self.has_mixed(temperature) or is_spent

    def next_stage(self, temperature: float, weights: Array, log_mean: float) -> "Progress":
        """On leaving `temperature` by resampling with these weights."""
        J = len(weights)
        # The mean weight's variance, for members that are worth J / inflation draws; and its
        # covariance with the stages before, if their correlations fall as powers of this one.
        memory = min(self.correlation, MIXED)
        variance = (1 / effective_size(weights) - 1 / J) * self.inflation
        return Progress(
            fewest_sweeps=FEWEST_FINAL_SWEEPS,
            evidence_variance=self.evidence_variance + variance * (1 + memory) / (1 - memory),
            anchor_inflation=min(J, self.inflation * J / effective_size(weights)),
            log_evidence=self.log_evidence + log_mean,
            stages=self.stages + 1,
            unmixed_stages=self.unmixed_stages + (not self.has_mixed(temperature)),
        )


@bundle
class Checkpoint(Stored):
    progress: Annotated[Progress, Key("")]
    tuning: Annotated[Tuning, Key("")]
    w: Annotated[Array | None, Key("noise_parameters")]
    """Each member's parameters of the noise, if the likelihood has any."""
    anchor: Annotated[Array | None, Key("anchor")] = None
    """None before the first sweep."""
    midpoint: Annotated[float | None, Key("wall")] = None
    """None unless the target has been `LogisticTempered`."""
    hierarchy: Annotated[HierarchyTuning | None, Key("hierarchy_")] = None
    """None unless the members of a hierarchy have moved."""
    ridge_step: Annotated[float | None, Key("ridge_step")] = None
    """None until ridges have been followed."""
