"""Models that workers can import."""

import os
import signal

import numpy as np

from kenkf.executors import open_executor
from kenkf.models.base import Model


class Toy(Model):
    def __init__(self, function, vectorized=False):
        self.function, self.vectorized = function, vectorized

    def __call__(self, members):
        return np.asarray(self.function(members), dtype=float)


def numbered(count):
    return np.arange(float(count))[:, None]


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def gather(executor, members):
    pieces = list(executor.evaluate(members))
    rows = np.concatenate([np.arange(len(members))[piece.rows] for piece in pieces])
    assert sorted(rows) == list(range(len(members)))
    outputs = np.vstack([piece.outputs for piece in pieces])[np.argsort(rows)]
    return outputs, {row: text for piece in pieces for row, text in piece.errors.items()}


def evaluate(model, members, size, **execution):
    with open_executor(model, size, **execution) as executor:
        return gather(executor, members)
