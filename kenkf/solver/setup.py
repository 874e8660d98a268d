"""All that the engine is given: the problem, the method and when to stop."""

from kenkf.problem.observations import Problem
from kenkf.problem.randomness import Randomness
from kenkf.solver.protocol import Context, Method
from kenkf.solver.stopping import (
    Stopping,
)
from kenkf.support.bundles import bundle


@bundle
class Setup:
    problem: Problem
    method: Method
    stopping: Stopping
    seed: int = 0
    max_failures: float = 0.5
    workers: int = 0
    """As in `Context`."""

    def context(self, iteration: int) -> Context:
        randomness, stopping = Randomness(self.seed, iteration), self.stopping
        return Context(
            self.problem,
            randomness,
            stopping.final_time,
            self.max_failures,
            stopping.max_evaluations,
            workers=self.workers,
        )
