"""How the parts of a search ask for evaluations.

Each is a generator that yields points (n, r) in standard coordinates, and is sent their batch.
"""

from collections.abc import Callable, Generator, Sequence
from typing import Annotated, TypeAlias, TypeVar

import numpy as np

from kenkf.problem.prior import Prior
from kenkf.solver.checkpoint import Key, Stored
from kenkf.solver.protocol import Batch, Request
from kenkf.support.arrays import Array
from kenkf.support.bundles import bundle

T = TypeVar("T")
Asking: TypeAlias = Generator[Array, Batch, T]


@bundle
class Point(Stored):
    z: Annotated[Array, Key("z")]
    """In standard coordinates, (r,)"""
    residual: Annotated[Array, Key("residual")]
    """As the engine gives it, (K,)"""
    unfitted: Annotated[Array, Key("unfitted")]
    """The outputs of the other rows, as the model gave them."""

    @classmethod
    def answered(cls, z: Array, batch: Batch, row: int = 0) -> "Point":
        return cls(z.copy(), batch.residuals[row].copy(), batch.other_outputs[row].copy())


def evaluate(z: Array) -> Asking[Point | None]:
    """None if the model fails there."""
    batch = yield z[None]
    return Point.answered(z, batch) if batch.alive[0] else None


def uneven(size: int) -> Array:
    """A direction that runs along no symmetry of a model."""
    return np.asarray(1.5 + np.sin(np.arange(size)))


def _request(z: Array, prior: Prior, foreseen: list[Array] | None) -> Request:
    if foreseen is None:
        return Request(prior.colour(z), trial=True)
    # Row by row, so that a point is the same to the last bit in whatever request it comes.
    latent = np.vstack([prior.colour(row[None]) for row in np.vstack([z, *foreseen])])
    foreseen.clear()
    ahead = latent[len(z) :]
    return Request(latent[: len(z)], trial=True, ahead=ahead[np.isfinite(ahead).all(axis=1)])


def requested(
    asking: Asking[T], prior: Prior, foreseen: list[Array] | None = None
) -> Generator[Request, Batch, T]:
    """As the engine takes it. Under overlap, each request takes along what is in `foreseen`."""
    try:
        z = next(asking)
        while True:
            z = asking.send((yield _request(z, prior, foreseen)))
    except StopIteration as finished:
        result: T = finished.value
        return result


def together(askings: Sequence[Asking[T]]) -> Asking[list[T]]:
    """Side by side: one batch holds what each of them wants next."""
    results: dict[int, T] = {}
    answers: dict[int, Batch | None] = dict.fromkeys(range(len(askings)))
    while True:
        wanted = {}
        for index, answer in answers.items():
            try:
                asking = askings[index]
                wanted[index] = next(asking) if answer is None else asking.send(answer)
            except StopIteration as finished:
                results[index] = finished.value
        if not wanted:
            return [results[index] for index in range(len(askings))]
        batch = yield np.vstack(list(wanted.values()))
        ends = np.cumsum([len(z) for z in wanted.values()])
        rows = np.split(np.arange(ends[-1]), ends[:-1])
        answers = {index: batch.take(part) for index, part in zip(wanted, rows, strict=True)}


class Incumbent:
    """The best of all the points that are evaluated through it."""

    def __init__(self, best: Point, objectives: Callable[[Array, Array], Array]) -> None:
        self.best, self._objectives = best, objectives
        self.least = float(objectives(best.z, best.residual))

    def over(self, asking: Asking[T]) -> Asking[T]:
        try:
            z = next(asking)
            while True:
                batch = yield z
                values = np.where(batch.alive, self._objectives(z, batch.residuals), np.inf)
                row = int(np.argmin(values))
                if values[row] < self.least:
                    self.best, self.least = Point.answered(z[row], batch, row), float(values[row])
                z = asking.send(batch)
        except StopIteration as finished:
            result: T = finished.value
            return result
