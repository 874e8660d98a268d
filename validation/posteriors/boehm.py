"""STAT5 dimerisation (Boehm and others, 2014), by Rosenbrock steps on a fixed grid.

The grid is fixed so that the outputs are smooth in the parameters. The state is A and B, then the
dimers AA, AB and BB, then the same three in the nucleus.
"""

import numpy as np
from numba import njit

NAMES = ("degradation", "exp_hetero", "exp_homo", "imp_hetero", "imp_homo", "k_phos")
TIMES = np.array([0, 2.5, 5, 10, 15, 20, 30, 40, 50, 60, 80, 100, 120, 160, 200, 240])
NOISE = np.repeat([3.85261, 6.59148, 3.15271], len(TIMES))
_GRID = np.unique(
    [0, *np.geomspace(1e-6, 2.5, 40)[:-1], *np.linspace(TIMES[1:-1], TIMES[2:], 7).ravel().round(9)]
)
_VOLUME, _SHARE = 0.45 / 1.4, 0.107


@njit(cache=True, error_model="numpy", inline="always")
def _rates(y, k, imports, exports, out):
    fluxes = (k * y[0] * y[0], k * y[0] * y[1], k * y[1] * y[1])
    for i in range(3):
        out[2 + i] = fluxes[i] - imports[i] * y[2 + i]
        out[5 + i] = imports[i] * y[2 + i] / _VOLUME - exports[i] * y[5 + i]
    mixed = _VOLUME * exports[1] * y[6] - fluxes[1]
    out[0] = 2 * (_VOLUME * exports[0] * y[5] - fluxes[0]) + mixed
    out[1] = 2 * (_VOLUME * exports[2] * y[7] - fluxes[2]) + mixed


@njit(cache=True, error_model="numpy", inline="always")
def _solve(s, y, k, imports, exports, b, work):
    """b ← (s I − Jacobian)⁻¹ b. The dimers are eliminated, which leaves a 2 by 2 system."""
    for i in range(3):
        back = exports[i] / (s + exports[i])
        through = back * imports[i] / (s + imports[i])
        work[i], work[3 + i] = 1 - through, _VOLUME * back * b[5 + i] + through * b[2 + i]
    a, c = k * y[0], k * y[1]
    m00, m01 = s + 4 * a * work[0] + c * work[1], a * work[1]
    m10, m11 = c * work[1], s + 4 * c * work[2] + a * work[1]
    r0, r1 = b[0] + 2 * work[3] + work[4], b[1] + 2 * work[5] + work[4]
    determinant = m00 * m11 - m01 * m10
    b[0], b[1] = (m11 * r0 - m01 * r1) / determinant, (m00 * r1 - m10 * r0) / determinant
    fluxes = (2 * a * b[0], c * b[0] + a * b[1], 2 * c * b[1])
    for i in range(3):
        b[2 + i] = (b[2 + i] + fluxes[i]) / (s + imports[i])
        b[5 + i] = (b[5 + i] + imports[i] * b[2 + i] / _VOLUME) / (s + exports[i])


@njit(cache=True, error_model="numpy")
def _states(members, grid, times):
    """RODAS3: four stages, third order, L-stable."""
    states, none = np.zeros((len(members), len(times), 8)), (0.0, 0.0, 0.0)
    y, u, f, ft, k1, k2, k3, k4, work = np.zeros((9, 8))
    for row, (decay, exp_hetero, exp_homo, imp_hetero, imp_homo, k_phos) in enumerate(members):
        imports, exports = (imp_homo, imp_hetero, imp_homo), (exp_homo, exp_hetero, exp_homo)
        y[:] = 0
        y[0], y[1] = 207.6 * 0.693, 207.6 * 0.307
        states[row, 0], stored, k = y, 1, k_phos * 1.25e-7
        for step in range(1, len(grid)):
            h = grid[step] - grid[step - 1]
            after = k * np.exp(-decay * h)
            _rates(y, k, imports, exports, f)
            _rates(y, -decay * k, none, none, ft)
            for i in range(8):
                k1[i] = f[i] + h / 2 * ft[i]
            _solve(2 / h, y, k, imports, exports, k1, work)
            for i in range(8):
                k2[i] = f[i] + 4 / h * k1[i] + 1.5 * h * ft[i]
            _solve(2 / h, y, k, imports, exports, k2, work)
            for i in range(8):
                u[i] = y[i] + 2 * k1[i]
            _rates(u, after, imports, exports, k3)
            for i in range(8):
                k3[i] += (k1[i] - k2[i]) / h
            _solve(2 / h, y, k, imports, exports, k3, work)
            for i in range(8):
                u[i] += k3[i]
            _rates(u, after, imports, exports, k4)
            for i in range(8):
                k4[i] += (k1[i] - k2[i] - 8 / 3 * k3[i]) / h
            _solve(2 / h, y, k, imports, exports, k4, work)
            for i in range(8):
                y[i] = u[i] + k4[i]
            k = after
            if grid[step] == times[stored]:
                states[row, stored] = y
                stored += 1
    return states


def observables(members):
    """(n, 6) in the order of NAMES to (n, 48), in the order of the published table."""
    states = _states(np.ascontiguousarray(members, dtype=float), _GRID, TIMES)
    A, B, AA, AB, BB = np.moveaxis(states[..., :5], -1, 0)
    a, b = AB + _SHARE * (A + 2 * AA), AB + (1 - _SHARE) * (B + 2 * BB)
    ratios = [(AB + 2 * _SHARE * AA) / a, (AB + 2 * (1 - _SHARE) * BB) / b, a / (a + b)]
    return 100 * np.hstack(ratios)
