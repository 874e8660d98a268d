"""Published PEtab problems, imported and then fitted as the import leaves them."""

import csv
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from kenkf.checks.codes import SERIOUS
from kenkf.importing import import_problem
from validation.check import Figure, check, reference_data, summary_of

# In the negative log-likelihood.
NEAR = 0.1
# Each problem's rough seconds.
PROBLEMS = {
    "Armistead_CellDeathDis2024": 30,
    "Bertozzi_PNAS2020": 5,
    "Blasi_CellSystems2016": 15,
    "Brannmark_JBC2010": 200,
    "Bruno_JExpBot2016": 25,
    "Crauste_CellSystems2017": 35,
    "Elowitz_Nature2000": 190,
    "Fiedler_BMCSystBiol2016": 100,
    "Perelson_Science1996": 5,
    "Rahman_MBS2016": 10,
    "Sneyd_PNAS2002": 45,
}


def figures(name: str, summary: Mapping[str, Any]) -> Iterator[Figure]:
    with (reference_data() / "petab" / "benchmarks" / "values.csv").open() as file:
        (best,) = (row["best_published"] for row in csv.DictReader(file) if row["problem"] == name)
    gap = -summary["log_likelihood"] - float(best)
    codes = {concern["code"] for concern in summary["concerns"]}
    is_trusted = summary["converged"] and not codes & {*SERIOUS, "more_starts"}
    yield Figure("−log L above the best published", round(gap, 3) + 0.0, high=NEAR)
    yield Figure("evaluations", summary["evaluations"])
    yield Figure("converged", summary["converged"])
    yield Figure("a miss without a warning", not gap <= NEAR and is_trusted, high=0)


def _add(name: str) -> None:
    def fitted(seed: int) -> Iterator[Figure]:
        (listing,) = (reference_data() / "petab" / "benchmarks" / name).glob("*.yaml")
        with tempfile.TemporaryDirectory() as folder:
            config = import_problem(listing, Path(folder) / "kenkf.yaml").path
            yield from figures(name, summary_of(config, {"seed": seed}))

    fitted.__name__, fitted.__doc__ = f"petab_{name.partition('_')[0].lower()}", f"`{name}`."
    check(seeds=1, seconds=PROBLEMS[name], family="PEtab's benchmarks")(fitted)


for _name in PROBLEMS:
    _add(_name)
