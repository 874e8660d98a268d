"""All the checks of a finished run."""

from collections.abc import Mapping, Sequence

from kenkf.concern import Concern
from kenkf.judging.bounds import against_bounds
from kenkf.judging.codes import in_order
from kenkf.judging.ensemble import collapse, failures
from kenkf.judging.fit import against_noise, fits_poorly
from kenkf.solver.protocol import Outcome
from kenkf.solver.record import Record
from kenkf.store.summary import Summary, as_entries


def assess(
    record: Record, diagnostics: Mapping[str, Sequence[float]], outcome: Outcome
) -> list[Concern]:
    return [
        *([] if outcome.converged else [Concern("not_converged", outcome.message)]),
        *failures(record),
        *against_noise(record),
        *collapse(record, diagnostics["v"][0]),
        *against_bounds(record),
        *record.findings.concerns,
    ]


def judge(
    record: Record,
    diagnostics: Mapping[str, Sequence[float]],
    outcome: Outcome,
    known: Sequence[Concern],
) -> Summary:
    """The summary's entries that pass a verdict. `known` are the concerns from before the run."""
    concerns = in_order([*known, *assess(record, diagnostics, outcome)])
    return {"poor_fit": fits_poorly(record), **as_entries(concerns)}
