"""Whether the row that `kenkf explain` ranks first beats the median row, once it is really read.

The smooth aquifer gets candidate wells on a grid, and a second field that its model ignores. For
each forecast, `emulator` is run again with the one reading added, from the true field with noise.
"""

import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

import kenkf
from validation.aquifers import AQUIFERS, SIDE, Aquifer, aquifer
from validation.check import Figure, check

WELLS = (np.arange(2, SIDE, 5)[:, None] * SIDE + np.arange(2, SIDE, 5)).ravel()
IDLE = {"kind": "matern", "shape": [8, 8], "smoothness": 1.5, "length": 0.3}


def with_wells(found: Aquifer) -> Aquifer:
    """Each is a head under recharge, as the observations are."""
    wells = np.full(len(WELLS), np.nan, found.rows.dtype)
    wells["cell"] = WELLS
    tests = np.concatenate([found.tests, np.full(len(WELLS), found.tests[0])])
    return replace(found, rows=np.concatenate([found.rows, wells]), tests=tests)


def run(found: Aquifer, out: Path, readings: dict[int, float], seed: int) -> kenkf.Run:
    def model(u: np.ndarray, idle: np.ndarray) -> np.ndarray:
        return found.model(u.reshape(1, -1))[0]

    config = found.config({"method": "emulator"}, seed, execution={"kind": "serial"})
    config["model"], config["prior"]["idle"] = {"kind": "python", "function": model}, IDLE
    for row, value in readings.items():
        config["data"]["values"][row] = value
    with warnings.catch_warnings(action="ignore"):
        return kenkf.run(config, out)


def figures(folder: Path, seed: int) -> Iterator[Figure]:
    own = aquifer("smooth")
    found, wells = with_wells(own), len(own.rows) + np.arange(len(WELLS))
    noise = AQUIFERS["smooth"][2] * np.random.default_rng(seed).standard_normal(len(found.rows))
    truth = found.model(found.field["truth"][None])[0] + noise
    first = run(found, folder / "first", {}, seed)
    for number, row in enumerate(np.flatnonzero(~own.fitted).tolist(), 1):
        target, name = f"index == {row}", f"forecast {number}"
        whole = kenkf.explain(first, target, f"index >= {wells[0]}")
        alone = {w: kenkf.explain(first, target, f"index == {w}").worth[0]["sd"] for w in wells}
        best, median = whole.worth[0]["index"], sorted(alone, key=alone.get)[len(wells) // 2]
        after_best, after_median = (
            run(found, folder / f"{row}-{kind}", {well: truth[well]}, seed).prediction.std[row]
            for kind, well in (("best", best), ("median", median))
        )
        ratio = after_best / after_median
        yield Figure(f"{name}: sd after the best well, over that after the median", ratio, high=1)
        yield Figure(f"{name}: that sd, over the one expected", after_best / alone[best])
        yield Figure(f"{name}: share of the real field, which is 1", whole.drivers["u"])
        yield Figure(f"{name}: share of the ignored field", whole.drivers["idle"], high=0)


@check(seeds=1, seconds=200)
def explain_aquifer(seed: int) -> Iterator[Figure]:
    """The aquifer `smooth` with 36 candidate wells, calibrated again with one of them read."""
    with tempfile.TemporaryDirectory() as folder:
        yield from figures(Path(folder), seed)
