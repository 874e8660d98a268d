"""`kinetic` with M < J, against a literal loop over the printed algorithm."""

import time

import numpy as np

from benchmarks import problem
from benchmarks.measure import against, duration, isolated, table
from benchmarks.peers import time_tell

SIZE, J = 256, 12_800
TARGETS = {25: 30, 250: 10}


def time_literal_loop(M: int) -> float:
    """One step, with E_M, m_M and the gradient of Φ formed for each member."""
    rng = np.random.default_rng(0)
    U, G, y = rng.standard_normal((J, SIZE)), rng.standard_normal((SIZE, SIZE)), problem.data(SIZE)
    moved, began = np.empty_like(U), time.perf_counter()
    for j, u in enumerate(U):
        chosen = U[rng.choice(J, M, replace=False)]
        m_M, E_M = chosen.mean(axis=0), chosen.T @ chosen / M
        moved[j] = u - 1e-3 * ((E_M - np.outer(m_M, m_M)) @ (G.T @ (G @ u - y)))
    return time.perf_counter() - began


def speed() -> str:
    rows = []
    for M in (25, 250, 2500, 6400, "all"):
        ours = isolated(time_tell, SIZE, SIZE, {"J": J, "M": M})
        row = [M, duration(ours), "", "", ""]
        if target := TARGETS.get(M):
            literal = isolated(time_literal_loop, M)
            goal = against(f"{target}×", literal / ours >= target)
            row[2:] = duration(literal), f"**{literal / ours:.0f}×**", goal
        rows.append(row)
    return table(["M", "kenkf", "Literal loop", "Ratio", "Target"], rows)


def crossover() -> str:
    rows = []
    for size, members in [(256, 12_800), (1024, 12_800), (4096, 4096), (20_000, 500)]:
        few, everyone = (
            isolated(time_tell, size, size, {"J": members, "M": M}) for M in (25, "all")
        )
        rows.append(
            [
                f"{size:,}",
                f"{members:,}",
                duration(few),
                duration(everyone),
                f"{everyone / few:.2f}",
            ]
        )
    return table(["d = K", "J", "M = 25", "M = J", "Gain from M = 25"], rows)
