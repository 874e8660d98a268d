"""The table that opens docs/validation.md: each claim, and which of its targets are missed.

It is read off the page's own tables, so that the two cannot disagree.
"""

import re
from collections.abc import Iterator, Mapping

MISS = "**MISS**"

# By how a check's name starts; the longest start that fits decides. Any other check stands alone.
CLAIMS = {
    "emulator": "`emulator` gives the posterior from few runs, or says that it has not",
    "hard": "It and `smc` do so on funnels, ridges, mirror images and local optima",
    "fields": "It does so for fields, from a few hundred runs",
    "freyberg": "A MODFLOW model's fields are calibrated without code of the user's",
    "smc": "`smc` gives the exact posterior",
    "least_squares": "`least_squares` finds published optima and their standard errors",
    "overlap": "With `overlap`, `emulator` is as right, and `least_squares` is quicker",
    "linear_gaussian": "The ensemble methods give the posterior of a linear problem",
    "localization": "Localization helps a small ensemble on a large field",
    "kinetic": "`kinetic` reproduces the paper's experiments",
    "noise": "Intervals hold the truth under each kind of noise",
    "statistical_models": "They do so for counts, detection limits and noise formulas too",
    "hierarchy": "A hierarchy's posterior is right",
    "ode": "`kind: ode` gives the known answers of published problems",
    "petab": "Imported PEtab benchmarks reach their published likelihood",
    "forecast_bands": "A forecast's 95% band holds about 95% of new readings",
    "explain": "`kenkf explain` finds the reading that narrows a forecast most",
    "wrong_answers": "A wrong answer comes with a warning",
    "false_alarms": "A right answer seldom comes with one",
    "named_causes": "A warning names the true cause",
}


def _table(section: str) -> list[list[str]]:
    lines = (line for line in section.splitlines() if line.startswith("|"))
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


def _targets(section: str) -> Iterator[tuple[str, bool]]:
    """Each figure that has a target, and whether it is met."""
    head, _, *rows = _table(section)
    if head[0] == "Check":  # A family's table, with a column for each figure.
        for figure, cell in zip(head[2:], rows[0][2:], strict=False):
            if MISS in cell or "; met " in cell:
                yield figure, MISS not in cell
    else:
        yield from ((row[0], row[-1] != MISS) for row in rows if row[-1])


def _link(text: str, section: str) -> str:
    heading = section.partition("\n")[0].removeprefix("### ")
    anchor = re.sub(r"[^\w -]", "", heading).replace(" ", "-").lower()
    return f"[{text}](#{anchor})"


def _row(claim: str, sections: Mapping[str, str]) -> str:
    targets = {name: list(_targets(section)) for name, section in sections.items()}
    verdicts = [met for found in targets.values() for _, met in found]
    misses = [
        f"{_link(f'`{name}`', sections[name])}: {', '.join(missed)}"
        for name, found in targets.items()
        if (missed := [figure for figure, met in found if not met])
    ]
    linked = _link(claim, next(iter(sections.values())))
    count = f"{sum(verdicts)} of {len(verdicts)}"
    return f"| {linked} | {len(sections)} | {count} | {'; '.join(misses) or 'none'} |"


def _wrong_runs(sections: Mapping[str, str]) -> str:
    """Over the checks against a reference posterior. One that ignores concerns counts them all."""
    runs = wrong = 0
    for section in sections.values():
        head, _, row, *_ = _table(section)
        cells = dict(zip(head, row, strict=True))
        if "share right" in cells:
            seeds = re.search(r"(\d+) seeds\.$", cells["Problem"])
            share = cells.get("wrong without a concern") or cells["converged and wrong"]
            runs += (count := int(seeds[1]) if seeds else 1)
            wrong += round(count * float(share.split(";")[0]))
    if not runs:
        return ""
    verdict = "met" if 50 * wrong <= runs else MISS
    return (
        f"\n\nOf {runs} runs of `emulator` and `smc` against a reference posterior, {wrong} ended "
        f"converged, without a concern, and wrong. The target is at most 1 in 50: {verdict}."
    )


def overview(sections: Mapping[str, str]) -> str:
    """`sections` has each check's heading and table, by its name."""
    by_claim: dict[str, dict[str, str]] = {claim: {} for claim in CLAIMS.values()}
    for name, section in sections.items():
        start = max((start for start in CLAIMS if name.startswith(start)), key=len, default="")
        by_claim.setdefault(CLAIMS.get(start, f"`{name}`"), {})[name] = section
    rows = [_row(claim, found) for claim, found in by_claim.items() if found]
    table = "\n".join(["| Claim | Checks | Targets met | Missed |", "|---|---|---|---|", *rows])
    return table + _wrong_runs(sections)
