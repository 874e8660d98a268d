"""The keys that every run's summary has, and what each may hold."""

from typing import Any, TypeAlias

Summary: TypeAlias = dict[str, Any]

_TEXT, _NUMBER = str | None, int | float | None
_KINDS: dict[str, Any] = {
    **dict.fromkeys(("run_dir", "config_file", "name", "method"), _TEXT),
    "status": str,
    "stop_reason": _TEXT,
    "converged": bool,
    "poor_fit": bool,
    "message": _TEXT,
    **dict.fromkeys(("iterations", "time", "evaluations", "failed_evaluations"), _NUMBER),
    "first_error": _TEXT,
    **dict.fromkeys(("misfit", "threshold", "noise_level", "noise_std", "relative_error"), _NUMBER),
    "warnings": list,
    "parameters": dict,
    **dict.fromkeys(("spread", "spread_note"), _TEXT),
    **dict.fromkeys(("J", "d", "K", "seed", "seconds"), _NUMBER),
    "stop": dict,
    "overrides": dict,
    "repeat": _NUMBER,
}


def completed(summary: Summary) -> Summary:
    """With each key that it lacks as null, or else as false or empty."""
    blank = {key: None if isinstance(None, kind) else kind() for key, kind in _KINDS.items()}
    return blank | summary


def is_sound(summary: Summary) -> bool:
    """Of a completed one that was read from a file."""
    return all(isinstance(summary[key], kind) for key, kind in _KINDS.items()) and all(
        isinstance(block, dict) and {"mean", "std"} <= block.keys()
        for block in summary["parameters"].values()
    )
