"""The paper's experiments, against the paper and an independent NumPy script."""

from collections.abc import Iterator
from typing import Any

import kenkf
from tests.methods.test_paper import pumping_test
from validation.check import ROOT, Figure, check, reference_data, summary_of


def _example(name: str, seed: int, overrides: dict[str, Any]) -> dict[str, Any]:
    return summary_of(ROOT / "configs" / f"{name}.yaml", {"seed": seed, **overrides})


def _row(
    label: str, summary: dict[str, Any], iterations: tuple[int, int], error: tuple[float, float]
) -> Iterator[Figure]:
    yield Figure(f"{label}: iterations", summary["iterations"], *iterations, judged="scatter")
    yield Figure(f"{label}: relative error", summary["relative_error"], *error, judged="scatter")


def _diverges(seed: int, M: int) -> bool:
    try:
        _example("elliptic_constant", seed, {"solver.M": M, "solver.guard": False})
    except kenkf.RunError as error:
        return error.reason == "diverged"
    return False


@check(seeds=15, seconds=3)
def kinetic_case_1(seed: int) -> Iterator[Figure]:
    """The paper's test case 1, u = 1 with J = 1000, against an independent script's medians."""
    for std, iterations, error in [(0.01, (6, 7), (0.19, 0.20)), (0.1, (3, 4), (0.30, 0.33))]:
        for M in (250, 500, 1000):
            summary = _example("elliptic_constant", seed, {"noise.std": std, "solver.M": M})
            yield from _row(f"γ = {std}, M = {M}", summary, iterations, error)
    for M, count, value in [(25, 11, 0.20), (10, 20, 0.25)]:
        summary = _example("elliptic_constant", seed, {"solver.M": M})
        yield from _row(f"γ = 0.01, M = {M}, guarded", summary, (count, count), (value, value))
        yield Figure(f"M = {M}, unguarded: diverges (1 is yes)", _diverges(seed, M), low=1)


@check(seeds=15, seconds=8)
def kinetic_case_2(seed: int) -> Iterator[Figure]:
    """The paper's test case 2, u = sin 8x. The targets are an independent script's medians."""
    for J, value in [(25, 0.53), (100, 0.29), (400, 0.18), (1600, 0.13), (12800, 0.14)]:
        summary = _example("elliptic_sin8", seed, {"solver.J": J})
        yield from _row(f"J = {J}", summary, (6, 7), (value, value))
    for Lambda, count, value in [(1e-4, 6, 0.12), (1e-2, 15, 0.23)]:
        summary = _example("elliptic_sin8", seed, {"solver.J": 1600, "solver.Lambda": Lambda})
        yield from _row(f"J = 1600, Λ = {Lambda}", summary, (count, count), (value, value))
    held = {"solver.J": 1600, "solver.Lambda": 1, "stop.max_iterations": 201}
    iterations = _example("elliptic_sin8", seed, held)["iterations"]
    yield Figure("J = 1600, Λ = 1: iterations, cut off at 201", iterations, low=201)


@check(seeds=9, seconds=3)
def kinetic_nonlinear(seed: int) -> Iterator[Figure]:
    """The paper's nonlinear problem with J = 100000. It gives (−2.56, 104.77) for the kinetic
    method and (−2.92, 105.14) for the filter; the other targets are an independent script's."""
    cases = [
        ("safety 0.1", "nonlinear_elliptic", {}, (-2.56, 104.77), 0.05, (64, 64)),
        ("safety 1", "nonlinear_elliptic", {"solver.step.safety": 1}, (-2.68, 104.47), 0, (4, 5)),
        ("enkf", "nonlinear_elliptic_enkf", {}, (-2.92, 105.14), 0.08, (1, 1)),
    ]
    for label, name, overrides, target, margin, iterations in cases:
        summary = _example(name, seed, overrides)
        yield Figure(f"{label}: iterations", summary["iterations"], *iterations, judged="scatter")
        for key, value in zip(("u1", "u2"), target, strict=True):
            # Without a margin of its own, a target has that of its two printed decimals.
            found, reach = summary["parameters"][key]["mean"], margin or 0.005
            limits = value - reach, value + reach
            judged = "every seed" if margin else "scatter"
            yield Figure(f"{label}: {key}", found, *limits, judged=judged, digits=5)


@check(seeds=10)
def kinetic_pumping_test(seed: int) -> Iterator[Figure]:
    """The Oude Korendijk field data with J = 200; the published fit is k = 66.09, Ss = 2.541e-5."""
    enkf, kinetic = (
        summary_of(pumping_test(reference_data(), method), {"seed": seed})["parameters"]
        for method in ("enkf", "kinetic")
    )
    yield Figure("enkf: k", enkf["k"]["mean"], 65.09, 67.09, digits=4)
    yield Figure("enkf: Ss over the published", enkf["Ss"]["mean"] / 2.541e-5, 0.92, 1.08)
    yield Figure("kinetic: k", kinetic["k"]["mean"], 62.09, 70.09, digits=4)
