"""The Lotka-Volterra model of the lynx and hare counts, for all members at once."""

import numpy as np

YEARS, STEPS_A_YEAR = 20, 20
_RATE = {"kind": "truncated_normal", "mean": 1, "std": 0.5, "low": 0}
_COUPLING = {"kind": "truncated_normal", "mean": 0.05, "std": 0.05, "low": 0}
PRIOR = {
    "alpha": _RATE,
    "beta": _COUPLING,
    "gamma": _RATE,
    "delta": _COUPLING,
    "start": {"kind": "lognormal", "median": 10, "sigma": 1, "size": 2},
}


def log_counts(alpha, beta, gamma, delta, start):
    """(J, 42): hare and lynx for each year, by Runge-Kutta steps in the logarithms."""
    growth, coupling = np.hstack([alpha, -gamma]).T, np.hstack([-beta, delta]).T

    def rate(logs):
        return growth + coupling * np.exp(logs[::-1])

    logs, step = np.log(start).T, 1 / STEPS_A_YEAR
    yearly = [logs]
    with np.errstate(all="ignore"):
        for number in range(1, YEARS * STEPS_A_YEAR + 1):
            k1 = rate(logs)
            k2 = rate(logs + step / 2 * k1)
            k3 = rate(logs + step / 2 * k2)
            logs = logs + step / 6 * (k1 + 2 * k2 + 2 * k3 + rate(logs + step * k3))
            if number % STEPS_A_YEAR == 0:
                yearly.append(logs)
    return np.vstack(yearly).T
