"""What a run that was cut off says of its spread."""

import pytest

from validation.posteriors.problems import PROBLEMS


@pytest.mark.parametrize(
    ("method", "words"),
    [("emulator", "are samples"), ("smc", "are samples"), ("kinetic", "point estimate")],
)
def test_only_a_point_estimate_is_called_one(method, words):
    stop = {"max_iterations": 1}
    summary = PROBLEMS["elliptic"]().invert({"method": method, "J": 200}, stop=stop).summary
    assert (summary["converged"], summary["spread"]) == (False, "none")
    assert words in summary["spread_note"]
