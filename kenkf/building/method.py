"""From the `solver` section to a method."""

from kenkf.config.methods import METHODS
from kenkf.config.methods.entry import ProblemOutline
from kenkf.config.methods.kalman import step_rule
from kenkf.config.solver import SolverSection
from kenkf.errors import InputError
from kenkf.problem.prior import Prior
from kenkf.problem.priors.samples import Samples
from kenkf.solver.methods import method_class
from kenkf.solver.protocol import Method


class SubsetTooLargeError(InputError):
    """M > J, which a sweep skips."""


def ensemble_size(solver: SolverSection, prior: Prior) -> int:
    method = method_class(solver.method)
    samples = {name: len(b.members) for name, b in prior.blocks.items() if isinstance(b, Samples)}
    given = 0 if method.shows_more_samples else min(samples.values(), default=0)
    size = solver.J or given or method.size_for(prior)
    for name, rows in samples.items():
        if size > rows and not method.needs_density:
            raise InputError(f"is {size}, but prior.{name} has only {rows} samples", "solver.J")
    if solver.M != "all" and size < solver.M:
        raise SubsetTooLargeError(f"must not be above J = {size}, but is {solver.M}", "solver.M")
    return size


def build_method(solver: SolverSection, outline: ProblemOutline) -> Method:
    """A key goes to the method's field of the same name."""
    entry = METHODS[solver.method]
    arguments = {key: getattr(solver, key) for key in entry.keys}
    if solver.step is not None:
        arguments["step_rule"] = step_rule(solver.step)
    if entry.convert is not None:
        entry.convert(arguments, outline)
    return method_class(solver.method)(J=solver.J or 0, **arguments)
