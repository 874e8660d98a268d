"""All the checks of a finished run."""

from collections.abc import Mapping, Sequence

from kenkf.concern import Concern
from kenkf.judging.bounds import against_bounds
from kenkf.judging.ensemble import collapse, failures
from kenkf.judging.fit import against_noise
from kenkf.solver.protocol import Outcome
from kenkf.solver.record import Record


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
