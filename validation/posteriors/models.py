"""Models for many members at once: each takes (n, d) and gives (n, K)."""

import numpy as np
from numba import njit


@njit(cache=True)
def hymod(members, rain, evaporation):
    """Daily discharge in l/s, from cmax, bexp, alpha, Ks and Kq."""
    discharge = np.empty((len(members), len(rain)))
    for row, (cmax, bexp, alpha, Ks, Kq) in enumerate(members):
        full, soil, slow, quick = cmax / (bexp + 1), 0.0, 0.0, np.zeros(3)
        for day in range(len(rain)):
            wet, runoff = soil, 0.0
            if rain[day] > 0:
                c = cmax * (1 - abs(1 - soil / full) ** (1 / (bexp + 1)))
                over = max(rain[day] - cmax + c, 0.0)
                p = rain[day] - over
                wet = full * (1 - abs(1 - min((c + p) / cmax, 1.0)) ** (bexp + 1))
                runoff = over + max(p - (wet - soil), 0.0)
            soil = max(wet - evaporation[day] * wet / full, 0.0)
            flow = alpha * runoff
            for store in range(3):
                held = quick[store] + flow
                flow, quick[store] = Kq * held, (1 - Kq) * held
            held = slow + (1 - alpha) * runoff
            slow = (1 - Ks) * held
            discharge[row, day] = (flow + Ks * held) * 1.783e6 / 86400
    return discharge


def battery(members, time, current):
    """The voltage of a cell with two RC pairs, from ocv, cq, r0, r1, tau1, r2 and tau2."""
    ocv, cq, r0 = members.T[:3]
    resistances, taus = members.T[3::2], members.T[4::2]
    pairs, charge, volts = np.zeros_like(taus), 0.0, []
    for step, amperes in zip(np.diff(time, prepend=0), current, strict=True):
        charge += amperes * step
        pairs += (pairs - resistances * amperes) * np.expm1(-step / taus)
        volts.append(ocv + charge / cq + r0 * amperes + pairs.sum(axis=0))
    return np.array(volts).T


def pressures(members):
    """−(a p′)′ = 8 with p = 0 at both ends and ln a a cosine series, at 19 even sensors."""
    x, k = (np.arange(200) + 0.5) / 200, np.arange(members.shape[1])[:, None]
    resistance = np.exp(-members @ (np.sqrt(2) * np.cos(np.pi * k * x) / (1 + k / 2)))
    inflow = 8 * (resistance @ x / resistance.sum(axis=1))
    return np.cumsum((inflow[:, None] - 8 * x) * resistance / 200, axis=1)[:, 9:-1:10]
