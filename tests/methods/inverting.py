"""Small problems, run through ask and tell."""

import numpy as np

import kenkf
from tests.problems import finish


def normal(mean=0.0, std=1.0, size=None):
    block = {"kind": "normal", "mean": np.asarray(mean).tolist(), "std": np.asarray(std).tolist()}
    return block if size is None else block | {"size": size}


def invert(method, model, prior, data, std, seed=0, stop=None, **solver):
    """`model` takes all members at once; `prior` is the one block u, or a mapping of blocks."""
    inversion = kenkf.Inversion(
        {
            "seed": seed,
            "prior": {"u": prior} if "kind" in prior else prior,
            "data": {"values": np.asarray(data, dtype=float).tolist()},
            "noise": std if isinstance(std, dict) else {"std": std},
            "solver": {"method": method, **solver},
            "stop": stop or {},
        }
    )
    return finish(inversion, np.errstate(all="ignore")(model))


def warned(inversion, words):
    return any(words in warning for warning in inversion.summary["warnings"])
