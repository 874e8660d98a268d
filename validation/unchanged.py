"""Whether the shipped configs give the same numbers as at an earlier commit, bit for bit.

    python -m validation.unchanged 73b11b8 [least_squares pumping_test ...] [--keep FOLDER]

Each side runs its own configs/ with its own code. What the commit stored must come out the same:
results, diagnostics, ensembles, the checkpoint, and the summary's numbers, flags and codes. Clock
times and prose are left out, and what only today's code stores is listed.
"""

import argparse
import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import kenkf
from kenkf.store.history import History
from validation.releases import ROOT, python_with, unpack

CODES = ("code", "status", "stop_reason", "spread", "method")
MOST_ENSEMBLES, MOST_LISTED = 20, 8


def leaves(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(inner, f"{name}/{key}")
    elif not isinstance(value, str) or name.rpartition("/")[2] in CODES:
        yield name, value


def datasets(path: Path) -> dict[str, Any]:
    with h5py.File(path) as file:
        names: list[str] = []
        file.visit(names.append)
        return {
            f"{path.name}/{n}": file[n][...] for n in names if isinstance(file[n], h5py.Dataset)
        }


def stored(directory: Path) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for path in (*directory.glob("*.h5"), *directory.glob("history/problem.h5")):
        found |= datasets(path)
    for name in {"problem.h5/config", "moments.h5/summary"} & found.keys():
        found |= leaves(json.loads(found.pop(name).tobytes()), name)
    if (summary := directory / "summary.json").exists():
        found |= leaves(json.loads(summary.read_text()), "summary")
    if (history := History(directory)).segments:
        found |= {f"checkpoint/{name}": array for name, array in history.state().items()}
        run, kept = kenkf.load(directory), history.kept_iterations()
        for iteration in kept[:: 1 + len(kept) // MOST_ENSEMBLES]:
            found[f"ensemble/{iteration}"] = run.ensemble_at(iteration)
    timed = {name for name in found if "seconds" in name or name == "summary/utilisation"}
    return {name: value for name, value in found.items() if name not in timed}


def is_same(old: Any, new: Any) -> bool:
    old, new = np.asarray(old), np.asarray(new)
    if old.dtype.kind in "OUS":
        return old.tolist() == new.tolist()
    return (old.shape, old.dtype, old.tobytes()) == (new.shape, new.dtype, new.tobytes())


def compare(old: dict[str, Any], new: dict[str, Any]) -> tuple[list[str], list[str]]:
    """The names that differ or are gone, and those that are new. A new concern differs."""
    added = [name for name in new if name not in old]
    changed = [name for name in old if name not in new or not is_same(old[name], new[name])]
    changed += [name for name in added if name.startswith("summary/concerns/")]
    return changed, [name for name in added if name not in changed]


def results(code: Path, command: str, name: str, runs: Path) -> dict[str, Any]:
    """The run is made unless `runs` has it."""
    out = runs / f"{command}-{name}"
    if not (done := out.with_suffix(".done")).exists():
        config = code / "configs" / f"{name}.yaml"
        ended = python_with(code, "-m", "kenkf", command, config, "--out", out, cwd=runs)
        if not any(out.glob("*.h5")):
            raise RuntimeError(f"{config} left no result:\n{ended.stderr}")
        done.touch()
    return stored(out)


def listed(names: list[str]) -> str:
    return ", ".join(names[:MOST_LISTED]) + ", ..." * (len(names) > MOST_LISTED)


def holds(release: Path, command: str, name: str, old_runs: Path, new_runs: Path) -> bool:
    label = name if command == "run" else f"{name} ({command})"
    try:
        old, new = results(release, command, name, old_runs), results(ROOT, command, name, new_runs)
    except RuntimeError as error:
        print(f"{label}: FAILED. {error}", flush=True)
        return False
    changed, added = compare(old, new)
    verdict = f"{len(changed)} DIFFER: {listed(changed)}" if changed else "all the same"
    more = f"; {len(added)} new: {listed(added)}" if added else ""
    print(f"{label}: of {len(old)} arrays and numbers, {verdict}{more}", flush=True)
    return not changed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("commit")
    parser.add_argument("configs", nargs="*", help="names in configs/; by default all the commit's")
    parser.add_argument("--keep", type=Path, help="keeps the commit's runs, to use them again")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        release, new_runs = Path(temporary, "code"), Path(temporary, "new")
        old_runs = (arguments.keep or Path(temporary, "old")).absolute() / arguments.commit
        for folder in (release, new_runs, old_runs):
            folder.mkdir(parents=True, exist_ok=True)
        if not unpack(arguments.commit, release):
            sys.exit(f"This clone does not have the commit {arguments.commit}.")
        shipped = sorted(path.stem for path in (release / "configs").glob("*.yaml"))
        names = [Path(name).stem for name in arguments.configs] or shipped
        if unknown := sorted(set(names) - set(shipped)):
            sys.exit(f"{arguments.commit} has no config {', '.join(unknown)}.")
        jobs = [("run", n) for n in names] + [("moments", n) for n in names if "moments" in n]
        held = [holds(release, command, name, old_runs, new_runs) for command, name in jobs]
    sys.exit(0 if all(held) else 1)


if __name__ == "__main__":
    main()
