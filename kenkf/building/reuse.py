"""`solver.reuse`: the evaluations of earlier runs, provided that the model is the same."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kenkf.building.plan import COLUMN, Plan, make_plan
from kenkf.config.data import DataSection
from kenkf.config.defaults import as_mapping
from kenkf.config.fingerprint import WAITING_KEYS, Changes
from kenkf.config.methods import METHODS
from kenkf.config.methods.entry import MethodEntry
from kenkf.config.source import Source
from kenkf.errors import InputError, blaming
from kenkf.models.pest.inputs import is_left_behind
from kenkf.problem.inverse import latent_of
from kenkf.problem.observations import Observations, Problem
from kenkf.solver.protocol import Method
from kenkf.store import names
from kenkf.store.history import History
from kenkf.store.problem_file import ProblemFile
from kenkf.store.run import Run
from kenkf.store.summary import concerns_in
from kenkf.support.arrays import Array
from kenkf.support.strict_json import to_json
from kenkf.support.text import listing

if TYPE_CHECKING:
    from kenkf.solver.surrogate.initial_design import Earlier

# Of one run; the surrogate learns from far fewer.
MOST_EVALUATIONS = 20_000


def reusing(plan: Plan) -> Method:
    """The plan's method. It reads the other runs as it starts, so resuming does not need them."""
    if not plan.config.solver.reuse:
        return plan.method
    changes: dict[str, Any] = {"reuse": partial(earlier_evaluations, plan)}
    return replace(plan.method, **changes)


def earlier_evaluations(plan: Plan, problem: Problem) -> "Earlier":
    from kenkf.solver.surrogate.initial_design import Earlier

    found: dict[Path, tuple[Array, Array]] = {}
    with blaming("solver.reuse"):
        for path in map(_resolved, plan.config.solver.reuse or ()):
            found[path] = _usable(path, plan, problem)
            # What those runs reused in their turn is welcome, but is not required.
            for ancestor in _ancestors(path, {path}):
                with suppress(InputError):
                    found[ancestor] = _usable(ancestor, plan, problem)
    return Earlier(*map(np.vstack, zip(*found.values(), strict=True)))


def _resolved(text: str) -> Path:
    try:
        return Path(text).resolve()
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{text!r} cannot be a run directory: {error}") from None


def _ancestors(path: Path, seen: set[Path]) -> Iterator[Path]:
    with suppress(InputError):
        for text in ProblemFile.read(path).config["solver"].get("reuse", ()):
            if (parent := _resolved(text)) not in seen:
                seen.add(parent)
                yield parent
                yield from _ancestors(parent, seen)


def _usable(path: Path, plan: Plan, problem: Problem) -> tuple[Array, Array]:
    run, observations = Run(path), problem.observations
    if not run.has_iterations:
        raise InputError(f"{path} holds no finished iteration")
    stored = ProblemFile.read(path)
    if different := _differences(run, stored, plan):
        raise InputError(f"the evaluations of {path} are of no use here: {different}")
    outputs_of = partial(_outputs, cache(partial(_observations, path)), stored, observations)
    members, outputs = [np.empty((0, plan.prior.size))], [np.empty((0, observations.output_size))]
    entry = METHODS.get(stored.config["solver"]["method"], MethodEntry())
    for given, got in History(path).evaluations(outputs_of if entry.evaluates_ensemble else None):
        if got.shape[1] != observations.output_size:
            raise InputError(
                f"the model of {path} gave {got.shape[1]} outputs, and this one has "
                f"{observations.output_size}"
            )
        members.append(given)
        outputs.append(got)
    latent, possible = latent_of(plan.prior, np.vstack(members))
    if not _fails_alike(stored, plan, observations):
        possible &= ~np.isnan(np.vstack(outputs)).all(axis=1)
    rows = np.flatnonzero(possible)
    if not len(rows):
        where = " within this prior, and with its fixed values" if len(possible) else ""
        raise InputError(f"{path} has stored no evaluations{where}")
    rows = rows[:: -(-len(rows) // MOST_EVALUATIONS)]
    return latent[rows], np.vstack(outputs)[rows]


def _fails_alike(stored: ProblemFile, plan: Plan, observations: Observations) -> bool:
    """Whether what failed there would fail here. The posterior is cut off where the model fails.

    A longer time-out mends a failure. So may other rows or another noise, since a command's run
    fails as a whole on one output that cannot be used.
    """
    before, now = stored.config, as_mapping(plan.config)
    keys = (*WAITING_KEYS, "noise.transform", "noise.offset", "noise.distribution", "noise.trials")
    return np.array_equal(stored.arrays["observation_index"], observations.index) and all(
        before[section].get(key) == now.get(section, before[section]).get(key)
        for section, key in (dotted.split(".") for dotted in keys)
    )


def _differences(run: Run, stored: ProblemFile, plan: Plan) -> str:
    before, now = (
        [f"{block['name']}{to_json(block['shape']) if block['shape'] else ''}" for block in blocks]
        for blocks in (stored.blocks, plan.prior.layout.describe())
    )
    if before == now:
        before, now = run.layout.entry_names(), plan.prior.layout.entry_names()
    if before != now:
        return f"its parameters are {listing(before)}, and here they are {listing(now)}"
    columns = DataSection.model_construct(column=stored.config["data"].get("column")).columns
    if any(
        c in columns and columns.index(c) != at for at, c in enumerate(plan.config.data.columns)
    ):
        return f"its outputs are in the order {listing(columns)}; keep that in data.column"
    if any(concern.code == "model_changed" for concern in concerns_in(run.summary)):
        return "its model changed part-way"
    if plan.config.model is None:
        return ""
    changes = Changes.between(stored, plan.config, plan.input_hashes)
    harmless = ["model.url", *["model.pest.without"] * _copies_as_much(stored, plan)]
    changed = [key for key in changes.model + changes.mended if key not in harmless]
    changed += _changed_derived(changes.problem, plan)
    if changed:
        return f"the model differs in {', '.join(dict.fromkeys(changed))}{_advice(changed, plan)}"
    changed = [key for key in plan.column_hashes if not _same_column(key, stored, plan)]
    return f"the model's inputs differ in {', '.join(changed)}" if changed else ""


def _copies_as_much(stored: ProblemFile, plan: Plan) -> bool:
    """Whether `pest.without` leaves behind none of the files that the earlier model was given."""
    before = stored.config.get("model", {}).get("pest", {})
    now = getattr(plan.config.model, "pest", None)
    if now is None or not (folder := before.get("folder")):
        return False
    paths = map(Path, stored.input_hashes)
    places = [path.relative_to(folder) for path in paths if path.is_relative_to(folder)]
    given = [place for place in places if not is_left_behind(place, before.get("without", ()))]
    return not any(is_left_behind(place, now.without or ()) for place in given)


def _advice(changed: list[str], plan: Plan) -> str:
    """Any file of a PEST model's folder counts, since only the user knows which ones it reads."""
    pest = getattr(plan.config.model, "pest", None)
    if pest and pest.folder and all(Path(key).is_relative_to(pest.folder) for key in changed):
        return (
            ". The model gets a copy of every file in its folder. If these are new and it does "
            "not read them, add them to model.pest.without"
        )
    return ""


def _changed_derived(changed: list[str], plan: "Plan") -> list[str]:
    """Those of these keys that are derived quantities which the model may use."""
    view = plan.model.view if plan.model else None
    needed = plan.prior.derived.needed(view.names) if view else ()
    return [
        key for key in changed if key.startswith("derived.") and key[len("derived.") :] in needed
    ]


def _same_column(key: str, stored: ProblemFile, plan: Plan) -> bool:
    if key in stored.input_hashes:
        return stored.input_hashes[key] == plan.column_hashes[key]
    # The first release stored the file's digest, and some columns at the observed rows.
    if plan.input_hashes[str(plan.config.data.file)] in stored.input_hashes.values():
        return True
    name, rows = key.removeprefix(COLUMN), stored.arrays["observation_index"].astype(np.intp)
    if name not in stored.input_names or plan.table is None or rows.max() >= plan.table.rows:
        return False
    before = stored.arrays["inputs"][:, stored.input_names.index(name)]
    return np.array_equal(before, plan.table.column(name, allow_missing=True)[rows])


def _observations(path: Path) -> Observations:
    plan, stored = make_plan(Source.of(path / names.CONFIG)), ProblemFile.read(path)
    if not stored.input_hashes.items() <= plan.input_hashes.items():
        raise InputError(f"the files of {path} have changed, so its outputs cannot be recovered")
    return plan.setup(stored.arrays.get("truth_predictions")).problem.observations


def _outputs(
    rebuilt: Callable[[], Observations], stored: ProblemFile, here: Observations, residuals: Array
) -> Array:
    """Undoes the earlier run's whitening; without that run's files where its noise was plain."""
    rows = stored.arrays["observation_index"].astype(np.intp)
    if rows.max() >= here.output_size or not np.isin(here.index, rows).all():
        raise InputError("that run kept only the outputs that it fitted, and this one fits others")
    outputs, noise = np.full((len(residuals), here.output_size), np.nan), stored.config["noise"]
    if noise.keys() <= {"std", "relative"} and "noise_std" in stored.arrays:
        outputs[:, rows] = stored.arrays["observations"] - stored.arrays["noise_std"] * residuals
    else:
        outputs[:, rows] = rebuilt().predictions(residuals)
    return outputs
