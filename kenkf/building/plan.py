"""All that can be built and checked from a config before the model has run."""

import math
from dataclasses import field
from functools import cached_property, partial

from kenkf.building.capacity import memory_needed, require_memory
from kenkf.building.censoring import require_taken_bounds
from kenkf.building.data import Data, read_data, require_same_size
from kenkf.building.labels import unmodelled_labels
from kenkf.building.method import build_method, ensemble_size
from kenkf.building.model import build_model, unseen_blocks
from kenkf.building.noise import NoiseRecipe, read_noise
from kenkf.building.parameters import build_prior, label_columns, true_parameters
from kenkf.building.shared_sizes import shared_parameters
from kenkf.checks.setup import Inputs, of_the_inputs
from kenkf.config.defaults import settle
from kenkf.config.fingerprint import FileHashes
from kenkf.config.methods.entry import ProblemOutline
from kenkf.config.schema import Config
from kenkf.config.source import Source
from kenkf.config.validation import validate
from kenkf.errors import EvaluationError, InputError, blaming
from kenkf.models.base import Model
from kenkf.problem.layout import Domain
from kenkf.problem.observations import Observations, Problem, Truth
from kenkf.problem.prior import Prior
from kenkf.solver.failures import unusable
from kenkf.solver.protocol import Method
from kenkf.solver.setup import Setup
from kenkf.solver.stopping import Stopping, budget_too_small
from kenkf.support.arrays import Array, Indices
from kenkf.support.bundles import bundle
from kenkf.support.concern import Concern
from kenkf.support.text import count
from kenkf.tables import Table

# Among the hashes of files, this marks that of a column.
COLUMN = "the column "


@bundle
class Plan:
    source: Source
    config: Config
    """Settled, with J filled in."""
    prior: Prior
    domain: Domain | None
    model: Model | None
    data: Data
    noise: NoiseRecipe
    measured: Observations | None
    truth: Array | None
    """Exactly one of `measured` and `truth` is given."""
    method: Method
    concerns: list[Concern]
    files: FileHashes = field(default_factory=FileHashes)

    @property
    def table(self) -> Table | None:
        return self.data.table

    @property
    def warnings(self) -> list[str]:
        return [concern.message for concern in self.concerns]

    @property
    def output_size(self) -> int | None:
        if self.measured is not None:
            return self.measured.output_size
        return self.model.output_size if self.model else None

    @property
    def shape(self) -> tuple[int, int, int]:
        """J, d and K; K is 0 where only a run of the model can tell."""
        return self.method.J, self.prior.size, self.output_size or 0

    @property
    def memory_bytes(self) -> float:
        return memory_needed(self.method.rows_held(self.prior), *self.shape[1:])

    @property
    def disk_bytes(self) -> float:
        """What the run is sure to store: the kept ensembles, a checkpoint and the result."""
        stop, keep = self.config.stop, self.config.output.ensembles
        iterations, step = 1, self.config.solver.step
        if stop.rule == "iterations" and stop.final_time is None:
            iterations = stop.max_iterations or 0
        elif stop.rule == "time" and stop.final_time and step and step.size:
            iterations = math.ceil(min(stop.final_time / step.size, stop.max_iterations or 1e5))
        kept = 0 if keep == "last" else iterations // (1 if keep == "all" else keep) + 1
        J, d, K = self.shape
        return 8.0 * (J * d * (kept + 2) + self.method.rows_held(self.prior) * K)

    @cached_property
    def input_hashes(self) -> dict[str, str]:
        return self.files.of(self.config) | self.column_hashes

    @cached_property
    def column_hashes(self) -> dict[str, str]:
        """Of what the model reads of the data's table; the observations may change beside it."""
        columns = (*(self.model.reads if self.model else ()), *label_columns(self.config))
        return {COLUMN + name: digest for name, digest in self.data.digests(columns).items()}

    def required_model(self) -> Model:
        if self.model is None:
            raise InputError(self.source.describe("model", "this key is missing; add it"))
        return self.model

    def setup(self, clean: Array | None) -> Setup:
        """`clean` is G(u†), for synthetic data."""
        with self.source.locating():
            if self.measured is not None:
                labels = partial(unmodelled_labels, self.config, self.data.frame, self.model)
                problem = Problem(self.prior, self.measured, labels=labels)
            else:
                assert clean is not None and self.truth is not None
                rows = self.data.rows_with(clean)
                observations, residual = self.noise.synthesize(rows, self.config.data.seed or 0)
                problem = Problem(self.prior, observations, Truth(self.truth, residual))
                require_memory(self.method.rows_held(self.prior), self.prior.size, len(clean))
                _set_failure_test(self.model, observations)
                if self.output_size is None:
                    _method(self.config, self.prior, self.domain, self.model, observations)
                self.method.check(problem)
        stop = self.config.stop
        threshold = stop.threshold or stop.tau * problem.noise_level
        stopping = Stopping(
            stop.rule,
            threshold if stop.rule == "discrepancy" else None,
            stop.final_time,
            stop.max_iterations,
            stop.tolerance,
            stop.patience,
            stop.max_evaluations,
        )
        max_failures = self.config.execution.max_failures
        return Setup(problem, self.method, stopping, self.config.seed, max_failures)


def make_plan(source: Source) -> Plan:
    with source.locating():
        try:
            return _plan(source)
        except MemoryError as error:
            raise InputError(f"this needs more memory than there is: {error}", "prior") from None


def _plan(source: Source) -> Plan:
    config, ignored = settle(validate(source))
    with blaming("model"):
        domain = config.model.domain() if config.model else None
    require_memory(config.solver.J or 2, domain.size if domain else 1, 0)
    for section in config.prior.values():
        require_memory(config.solver.J or 2, section.stated_size, 0)
    data = read_data(config.data, label_columns(config))
    prior = build_prior(config, domain, data.frame)
    config.solver.J = ensemble_size(config.solver, prior)
    rows = data.measured
    noise = read_noise(config.noise, data, shared_parameters(config, prior, data))
    measured = None if rows is None else noise.observe(rows)
    model = build_model(config, prior.derived, data.frame) if config.model else None
    prior.unseen = unseen_blocks(config, model)
    require_same_size(model.output_size if model else None, data.frame)
    _set_failure_test(model, measured)
    method = _method(config, prior, domain, model, measured)
    if measured is not None:
        require_taken_bounds(config.solver.method, measured)
        method.check(Problem(prior, measured))
    if not config.solver.reuse:
        _require_budget(config.stop.max_evaluations, method.first_cost(prior))
    truth = true_parameters(config, prior, domain)
    reads = model.reads if model else ()
    concerns = [
        *of_the_inputs(Inputs(config, ignored, prior, measured, method, data.frame, reads)),
        *(model.concerns if model else ()),
    ]
    plan = Plan(
        source, config, prior, domain, model, data, noise, measured, truth, method, concerns
    )
    require_memory(method.J, prior.size, 0)
    require_memory(method.rows_held(prior), prior.size, plan.output_size or 0)
    return plan


def unusable_outputs(observations: Observations, outputs: Array) -> Indices:
    """Those of one member's outputs that make it fail."""
    if len(outputs) != (size := observations.output_size):
        raise EvaluationError(
            f"the model returned {count(len(outputs), 'value')}, "
            f"but the data have {count(size, 'observation')}"
        )
    return observations.index[unusable(observations.select(outputs), observations)]


def _set_failure_test(model: Model | None, observations: Observations | None) -> None:
    """A command must know that a run has failed while its files can still be kept."""
    if model is not None and model.has_folder and observations is not None:
        model.unusable = partial(unusable_outputs, observations)


def _require_budget(budget: int | None, first_cost: int) -> None:
    if budget is not None and budget < first_cost:
        raise budget_too_small(budget, first_cost)


def _method(
    config: Config,
    prior: Prior,
    domain: Domain | None,
    model: Model | None,
    observations: Observations | None,
) -> Method:
    points, size = (model.output_coordinates, model.output_size) if model else (None, None)
    observed: Indices | slice = slice(None)
    if observations is not None:
        size, observed = observations.output_size, observations.index
    is_free = config.has_free_model or (model is not None and model.is_closed_form)
    outline = ProblemOutline(prior, domain, points, size, observed, is_free)
    method = build_method(config.solver, outline)
    if method.needs_density and prior.largest_rank == 0:
        raise InputError("no parameter has any spread, so there is nothing to estimate", "prior")
    return method
