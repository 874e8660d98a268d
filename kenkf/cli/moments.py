"""`kenkf moments`."""

from collections.abc import Mapping
from typing import Any

from kenkf.cli.options import ConfigPath, Json, Out, Set, read_config
from kenkf.cli.streams import Output, command, warn


def moments(config: ConfigPath, set_: Set = None, out: Out = None, as_json: Json = False) -> None:
    """Solve the moment equations (J = infinity) of a linear problem.

    Example: kenkf moments config.yaml --set stop.final_time=10 --set solver.Lambda=0.01
    """
    with command(as_json) as output:
        from kenkf.driving.moments import solve_moments

        stored = solve_moments(read_config(config, set_), out)
        for warning in stored.summary["warnings"]:
            warn(warning)
        if as_json:
            final = {name: stored.arrays[name].tolist() for name in ("mean", "covariance")}
            output.json(stored.summary | final)
        else:
            _show(stored.summary, stored.arrays, output)


def _show(summary: Mapping[str, Any], arrays: Mapping[str, Any], output: Output) -> None:
    from kenkf.report.verdict import moments_verdict

    verdict = moments_verdict(summary, arrays)
    output.line(verdict.headline)
    for sentence in verdict.sentences:
        output.line(sentence)
    output.point_to(summary["run_dir"])
