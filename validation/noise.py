"""The noise models: coverage over synthetic twins, and the lynx and hare with their noise."""

import json
import tempfile
import warnings
from pathlib import Path

import numpy as np

import kenkf
from validation import lynx_hare
from validation.check import Figure, check, finished_run, reference_data

TWINS = 200
TRUTH = {"a": 40.0, "k": 0.03, "c": 10.0}
# Two sites of 100 rows, at whole times with gaps, interleaved.
TIMES = np.repeat(np.flatnonzero(np.arange(125) % 5 != 3), 2).astype(float)
IS_SECOND = np.arange(len(TIMES)) % 2 == 1


def decay(members):
    a, k, c = members.T[:, :, None]
    return a * np.exp(-k * TIMES) + c


def _normal(generator):
    return generator.standard_normal(len(TIMES))


def _drifting(generator, rho=0.7):
    """AR(1) at every whole time, of which some are then left out."""
    series = generator.standard_normal((125, 2))
    for time in range(1, 125):
        series[time] = rho * series[time - 1] + np.sqrt(1 - rho**2) * series[time]
    return series[TIMES.astype(int), IS_SECOND.astype(int)]


ESTIMATE, PRIOR = {"std": "estimate"}, {"kind": "lognormal", "median": 2, "sigma": 1}
BOTH = {"std[A]": 0.05, "std[B]": 0.15, "autocorrelation": 0.7}
# For each: the config's noise, how data are made from the outputs G, and what is estimated.
OPTIONS = {
    "estimate": (ESTIMATE, lambda G, g: G + _normal(g), {"std": 1}),
    "prior": ({"std": PRIOR}, lambda G, g: G + _normal(g), {"std": 1}),
    "by": (
        ESTIMATE | {"by": "site"},
        lambda G, g: G + np.where(IS_SECOND, 3, 0.5) * _normal(g),
        {"std[A]": 0.5, "std[B]": 3},
    ),
    "std + relative": (
        {"std": 0.2, "relative": 0.01},
        lambda G, g: G + np.hypot(0.2, 0.01 * G) * _normal(g),
        {},
    ),
    "log": (
        {"std": 0.2, "transform": "log", "offset": 5},
        lambda G, g: (G + 5) * np.exp(0.2 * _normal(g)) - 5,
        {},
    ),
    "log10": ({"std": 0.1, "transform": "log10"}, lambda G, g: G * 10 ** (0.1 * _normal(g)), {}),
    "sqrt": ({"std": 0.3, "transform": "sqrt"}, lambda G, g: (G**0.5 + 0.3 * _normal(g)) ** 2, {}),
    "student_t": (
        ESTIMATE | {"distribution": "student_t"},
        lambda G, g: G + g.standard_t(4, len(G)),
        {"std": 1},
    ),
    "poisson": ({"distribution": "poisson"}, lambda G, g: g.poisson(G), {}),
    "autocorrelation: 0.7": ({"std": 1, "autocorrelation": 0.7}, lambda G, g: G + _drifting(g), {}),
    "autocorrelation: estimate": (
        ESTIMATE | {"autocorrelation": "estimate"},
        lambda G, g: G + _drifting(g),
        {"std": 1, "autocorrelation": 0.7},
    ),
    "log + AR(1) + by": (
        ESTIMATE | {"by": "site", "transform": "log", "autocorrelation": "estimate"},
        lambda G, g: G * np.exp(np.where(IS_SECOND, 0.15, 0.05) * _drifting(g)),
        BOTH,
    ),
}


def _fit(file, noise, solver, seed):
    prior = {
        name: {"kind": "lognormal", "median": 1.5 * v, "sigma": 1} for name, v in TRUTH.items()
    }
    data = {"file": str(file), "column": "y", "x": "t", "by": "site"}
    config = {"seed": seed, "prior": prior, "data": data, "noise": noise, "solver": solver}
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        inversion = kenkf.Inversion(config)
        while not inversion.done:
            inversion.tell(decay(inversion.ask()))
        return inversion.summary


def coverage(option, solver, seed, twins=TWINS):
    """For each name, the percentage of twins in which mean ± 1.96 std holds the truth."""
    noise, make, own = OPTIONS[option]
    clean, truth = decay(np.array([list(TRUTH.values())]))[0], TRUTH | own
    hits = dict.fromkeys(truth, 0)
    with tempfile.TemporaryDirectory() as folder:
        for twin in range(twins):
            values = make(clean, np.random.default_rng([seed, twin]))
            rows = zip(TIMES, np.where(IS_SECOND, "B", "A"), values, strict=True)
            file = Path(folder) / "twin.csv"
            file.write_text("t,site,y\n" + "".join(f"{t},{s},{y}\n" for t, s, y in rows))
            summary = _fit(file, noise, solver, twin)
            found = summary["parameters"] | (summary.get("noise") or {})
            for name, value in truth.items():
                hits[name] += abs(found[name]["mean"] - value) <= 1.96 * found[name]["std"]
    return {name: 100 * count / twins for name, count in hits.items()}


def _figures(option, solver, seed):
    found = coverage(option, solver, seed)
    own = [found.pop(name) for name in OPTIONS[option][2]]
    yield Figure(f"{option}: lowest coverage of a parameter, %", min(found.values()), 90, 99)
    yield Figure(f"{option}: highest, %", max(found.values()), 90, 99)
    if own:
        yield Figure(f"{option}: lowest of the noise's own, %", min(own), 90, 99)


@check(seeds=1, seconds=150)
def noise_coverage_least_squares(seed):
    """95% intervals over 200 twins of a decay at two sites (d = 3, K = 200), for each option."""
    for option in OPTIONS:
        yield from _figures(option, {"method": "least_squares", "starts": 1}, seed)


@check(seeds=1, seconds=150)
def noise_coverage_smc(seed):
    """The same twins with the options combined, for smc with J = 200."""
    yield from _figures("log + AR(1) + by", {"method": "smc", "J": 200}, seed)


def counts(alpha, beta, gamma, delta, start):
    return np.exp(lynx_hare.log_counts(alpha, beta, gamma, delta, start)).reshape(len(start), -1, 2)


def lynx_hare_errors(folder, solver, seed):
    """Of all eight parameters: the means' errors in sd, the sds' in %; and the evaluations."""
    pelts = json.loads((folder / "hudson_lynx_hare.json").read_text())
    known = np.genfromtxt(folder / "reference_summary.csv", delimiter=",", names=True)
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch) / "pelts.csv"
        np.savetxt(file, [pelts["y_init"], *pelts["y"]], "%g", ",", header="hare,lynx", comments="")
        config = {
            "seed": seed,
            "model": {"kind": "python", "function": f"{__name__}:counts", "vectorized": True},
            "prior": lynx_hare.PRIOR,
            "data": {"file": str(file), "column": ["hare", "lynx"]},
            "noise": {
                "std": {"kind": "lognormal", "median": float(np.exp(-1)), "sigma": 1},
                "transform": "log",
            },
            "solver": solver,
        }
        with finished_run(config) as run:
            noise = [run.summary["noise"][f"std[{name}]"] for name in ("hare", "lynx")]
            mean = np.append(run.mean, [entry["mean"] for entry in noise])
            std = np.append(run.std, [entry["std"] for entry in noise])
            spent = run.summary["evaluations"]
    return np.abs(mean - known["mean"]) / known["sd"], 100 * np.abs(std / known["sd"] - 1), spent


@check(seconds=20)
def noise_lynx_hare(seed):
    """smc with J = 2000 on the raw Hudson Bay counts, with `transform: log` and a lognormal prior
    on each species' noise, against all eight parameters of posteriordb's reference."""
    solver = {"method": "smc", "J": 2000}
    means, stds, spent = lynx_hare_errors(reference_data() / "lynx_hare", solver, seed)
    yield Figure("largest error of a mean, in sd", means.max(), high=0.1, digits=2)
    yield Figure("largest error of a sd, %", stds.max(), high=10, digits=2)
    yield Figure("evaluations", spent)
