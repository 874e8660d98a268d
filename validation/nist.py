"""NIST's nonlinear regression problems, as configs."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

_WAVES = " + ".join(
    f"b{n}*cos(2*pi*x/{period}) + b{n + 1}*sin(2*pi*x/{period})"
    for n, period in ((2, "12"), (5, "b4"), (8, "b7"))
)
_SHARED = {
    "Misra1a BoxBOD": "b1*(1 - exp(-b2*x))",
    "Misra1b": "b1*(1 - (1 + b2*x/2)**-2)",
    "Misra1c": "b1*(1 - (1 + 2*b2*x)**-0.5)",
    "Misra1d": "b1*b2*x/(1 + b2*x)",
    "Chwirut1 Chwirut2": "exp(-b1*x)/(b2 + b3*x)",
    "DanWood": "b1*x**b2",
    "Lanczos1 Lanczos2 Lanczos3": "b1*exp(-b2*x) + b3*exp(-b4*x) + b5*exp(-b6*x)",
    "Gauss1 Gauss2 Gauss3": "b1*exp(-b2*x) + b3*exp(-((x-b4)/b5)**2) + b6*exp(-((x-b7)/b8)**2)",
    "Kirby2": "(b1 + b2*x + b3*x**2)/(1 + b4*x + b5*x**2)",
    "Hahn1 Thurber": "(b1 + b2*x + b3*x**2 + b4*x**3)/(1 + b5*x + b6*x**2 + b7*x**3)",
    "Nelson": "b1 - b2*x*exp(-b3*x2)",
    "MGH09": "b1*(x**2 + b2*x)/(x**2 + b3*x + b4)",
    "MGH10": "b1*exp(b2/(x + b3))",
    "MGH17": "b1 + b2*exp(-b4*x) + b3*exp(-b5*x)",
    "Roszman1": "b1 - b2*x - arctan(b3/(x - b4))/pi",
    "ENSO": f"b1 + {_WAVES}",
    "Rat42": "b1/(1 + exp(b2 - b3*x))",
    "Rat43": "b1/(1 + exp(b2 - b3*x))**(1/b4)",
    "Eckerle4": "b1/b2*exp(-((x - b3)/b2)**2/2)",
    "Bennett5": "b1*(b2 + x)**(-1/b3)",
}
FORMULAS = {name: formula for names, formula in _SHARED.items() for name in names.split()}


@dataclass(frozen=True)
class Case:
    name: str
    start: int
    config: dict[str, Any]
    values: np.ndarray
    errors: np.ndarray

    def digits(self, summary: dict[str, Any]) -> tuple[float, float]:
        """The fewest that agree, in the estimates and in the standard errors. NIST prints 11."""
        blocks = summary["parameters"].values()
        found = np.array([[block["mean"], block["std"]] for block in blocks], dtype=float)
        relative = np.abs(found / np.column_stack([self.values, self.errors]) - 1)
        worst = np.nan_to_num(relative, nan=1).max(axis=0).clip(1e-11, 1)
        return float(-np.log10(worst[0])), float(-np.log10(worst[1]))


def case(data: Path, name: str, start: int) -> Case:
    """`start` is 1 or 2. The prior is normal about it, with a sd of 30% of its size."""
    lines = (data / "nist_strd" / f"{name}.dat").read_text().splitlines()
    rows = np.array([line.split()[2:] for line in lines[40:50] if " =" in line], dtype=float)
    y, *columns = np.loadtxt(lines[60:], unpack=True)
    constants = {key: column.tolist() for key, column in zip(("x", "x2"), columns, strict=False)}
    config = {
        "model": {"kind": "formula", "formula": FORMULAS[name], "constants": constants},
        "prior": {
            f"b{number}": {"kind": "normal", "mean": value, "std": 0.3 * abs(value)}
            for number, value in enumerate(rows[:, start - 1].tolist(), 1)
        },
        "data": {"values": (np.log(y) if name == "Nelson" else y).tolist()},
        "noise": {"std": "estimate"},
        "solver": {"method": "least_squares"},
    }
    return Case(name, start, config, rows[:, 2], rows[:, 3])
