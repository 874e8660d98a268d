"""Rerun the checks, all or those whose names start as given, and rewrite docs/validation.md."""

import argparse
import os
import sys
from concurrent.futures import as_completed

from loky import ProcessPoolExecutor, cpu_count

from validation.check import ROOT, Check, Figure, NoReferenceData
from validation.finding import find_checks, measure
from validation.table import MISS, rewrite, section

PAGE = ROOT / "docs" / "validation.md"


def run_checks(chosen: list[Check], order: list[str], workers: int) -> bool:
    """Whether every target was met. The page is rewritten as each check ends."""
    results: dict[str, dict[int, list[Figure] | str]] = {check.name: {} for check in chosen}
    met = True
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(workers) as pool:
        jobs = {
            pool.submit(measure, check.name, seed): (check, seed)
            for check in sorted(chosen, key=lambda check: -check.seconds)
            for seed in range(check.seeds)
        }
        for job in as_completed(jobs):
            check, seed = jobs[job]
            if isinstance(error := job.exception(), NoReferenceData):
                print(f"Skipped {check.name}, seed {seed}: {error}", file=sys.stderr)
                continue
            found = results[check.name]
            found[seed] = job.result()
            if len(found) == check.seeds:
                text = section(check, [found[seed] for seed in sorted(found)])
                print(text, end="\n\n", flush=True)
                rewrite(PAGE, {check.name: text}, order)
                met &= MISS not in text
    return met


def main() -> int:
    checks = find_checks()
    parser = argparse.ArgumentParser(
        "python -m validation", description=__doc__, epilog=f"Checks: {', '.join(checks)}"
    )
    parser.add_argument("names", nargs="*", help="checks to run, or the starts of their names")
    parser.add_argument("--workers", type=int, default=cpu_count())
    arguments = parser.parse_args()
    for start in arguments.names:
        if not any(name.startswith(start) for name in checks):
            parser.error(f"no check's name starts with '{start}'. Known: {', '.join(checks)}")
    starts = tuple(arguments.names or [""])
    chosen = [check for name, check in checks.items() if name.startswith(starts)]
    return 0 if run_checks(chosen, list(checks), arguments.workers) else 1


if __name__ == "__main__":
    sys.exit(main())
