"""emulator against reference posteriors, on many seeds; and its intervals on twins."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import kenkf
from validation.check import Figure, check, reference_data
from validation.noise import lynx_hare_errors
from validation.posteriors.problems import PROBLEMS, lognormal, uniform

EMULATOR = {"method": "emulator"}
# What each is, and roughly the seconds for a seed.
POSTERIORS = {
    "elliptic": ("The paper's nonlinear problem, d = 2.", 1),
    "two_modes": ("G = (u₁², u₂ + 0.2 u₁), d = 2.", 1),
    "banana": ("G = (u₂ − u₁², u₃ exp(u₄/2)), d = 4.", 2),
    "rat43": ("NIST's Rat43, d = 4.", 2),
    "mgh09": ("NIST's MGH09, d = 4.", 2),
    "hymod": ("HYMOD on 1461 days of discharge, d = 5.", 4),
    "lynx_hare": ("The lynx and hare counts with σ = 0.25, d = 6.", 4),
    "battery": ("A cell's pulse test, d = 7.", 10),
    "diffusion": ("A conductivity from 19 pressures, d = 20.", 70),
    "boehm": ("STAT5 dimerisation, with priors of ten decades, d = 6.", 30),
    "two_decays": ("Two exponentials that can change places, d = 4.", 3),
    "wave": ("A sine with many local optima, d = 3.", 2),
    "mirror": ("A source on either side of its sensors, d = 4.", 3),
    "four_modes": ("G = (u₁² + u₂, u₁ + u₂²), d = 2.", 2),
    "hidden_sign": ("Two signs, each with a long, thin, bent ridge, d = 6.", 50),
    "epidemic": ("Unseen in the design: an SEIR epidemic, d = 5.", 5),
    "tracer": ("Unseen in the design: a tracer's front, d = 4.", 3),
    "spectrum": ("Unseen in the design: two overlapping lines, d = 8.", 8),
    "oral_dose": ("Unseen in the design: a dose whose two rates can change places, d = 3.", 2),
    "building": ("Unseen in the design: a building's frequencies, d = 12.", 20),
}


def is_wrong(problem, members):
    offset, ratio = problem.errors(members)
    return offset > 0.3 or abs(ratio - 1) > 0.2 or problem.tail_error(members) > 1


def accuracy(problem, members, is_converged, share=0.9, most_wrong=0):
    """`share` and `most_wrong` are the targets."""
    tail, (offset, ratio) = problem.tail_error(members), problem.errors(members)
    share = 0.8 if problem.name == "boehm" else share
    is_right = offset <= 0.1 and abs(ratio - 1) <= 0.1 and tail <= 0.5
    yield Figure("share right", is_right, low=share, judged="mean", digits=2)
    yield Figure("share converged", is_converged, judged="mean", digits=2)
    is_misleading = is_converged and is_wrong(problem, members)
    yield Figure("converged and wrong", is_misleading, high=most_wrong, judged="mean", digits=2)
    yield Figure("largest error of a mean, in sd", offset, digits=2)
    yield Figure("largest error of a sd, %", 100 * abs(ratio - 1), digits=2)


def _posterior_check(name, description, seconds):
    def run(seed):
        problem = PROBLEMS[name]()
        inversion = problem.invert(EMULATOR, seed)
        summary = inversion.summary
        yield from accuracy(problem, inversion.ensemble, summary["converged"])
        yield Figure("runs", summary["evaluations"], high=problem.target, judged="median")
        rounds = 12 if name == "lynx_hare" else None
        yield Figure("rounds", summary["rounds"], high=rounds, judged="median")

    run.__name__, run.__doc__ = f"emulator_{name}", description
    check(seeds=10, seconds=seconds, family="emulator")(run)


for _name, _about in POSTERIORS.items():
    _posterior_check(_name, *_about)


@check(seeds=200, seconds=2)
def emulator_twins(seed):
    """amount / (1 + (half/t)^power) at 10 times, with the truth drawn from the prior."""
    t, generator = np.linspace(0.2, 3, 10), np.random.default_rng([1, seed])
    prior = {"amount": uniform(1, 5), "half": lognormal(1, 0.7), "power": lognormal(2, 0.5)}

    def model(u):
        return u[:, :1] / (1 + (u[:, 1:2] / t) ** u[:, 2:])

    truth = np.append(generator.uniform(1, 5), generator.lognormal(np.log([1, 2]), [0.7, 0.5]))
    values = generator.normal(model(truth[None])[0], 0.15)
    twin = replace(PROBLEMS["elliptic"](), model=model, prior=prior, values=values, noise=0.15)
    inversion = twin.invert(EMULATOR, seed)
    low, high = np.quantile(inversion.ensemble, [0.05, 0.95], axis=0)
    for name, covers in zip(prior, (low <= truth) & (truth <= high), strict=True):
        yield Figure(f"% of 90% intervals that hold {name}", 100 * covers, 85, 95, "mean")
    yield Figure("share converged", inversion.summary["converged"], judged="mean")
    yield Figure(
        "share with a concern", bool(inversion.summary["concerns"]), high=0.05, judged="mean"
    )
    yield Figure("runs", inversion.summary["evaluations"])


@check(seeds=5, seconds=25)
def emulator_reuse(seed):
    """A finished problem again, with 1.4 times the noise: its runs, as a share of the first's."""
    for name in ("elliptic", "banana", "rat43", "lynx_hare"):
        problem = PROBLEMS[name]()
        model = {"kind": "python", "function": _by_name(problem.model), "vectorized": True}
        first = problem.config(EMULATOR, seed, model=model)
        with tempfile.TemporaryDirectory() as folder:
            before = kenkf.run(first, Path(folder) / "a")
            changes = {"solver.reuse": [str(before.path)], "noise.std": 1.4 * problem.noise}
            after = kenkf.run(first, Path(folder) / "b", overrides=changes).summary
        share = (
            after["evaluations"] / before.summary["evaluations"] if after["converged"] else np.nan
        )
        yield Figure(name, share, high=0.5, digits=2)


def _by_name(model):
    def function(**blocks):
        return model(np.hstack(list(blocks.values())))

    return function


@check(seeds=5, seconds=12)
def emulator_stochastic(seed):
    """The lynx and hare problem, with a model that adds noise of 0.3 σ to each output."""
    problem, generator = PROBLEMS["lynx_hare"](), np.random.default_rng(seed)
    noisy = replace(problem, model=lambda u: generator.normal(problem.model(u), 0.3 * 0.25))
    inversion = noisy.invert(EMULATOR, seed)
    summary, (offset, ratio) = inversion.summary, problem.errors(inversion.ensemble)
    yield Figure("converged", summary["converged"], low=1)
    yield Figure("largest error of a mean, in sd", offset, high=0.5, digits=2)
    yield Figure("largest error of a sd, %", 100 * abs(ratio - 1), digits=2)
    yield Figure(
        "scatter reported, in σ", (summary["model_scatter"] or {}).get("ratio", 0), 0.25, 0.35
    )
    yield Figure("runs", summary["evaluations"])


@check(seeds=10, seconds=15)
def emulator_lynx_hare_noise(seed):
    """The raw counts, with `transform: log` and a lognormal prior on each species' noise: all eight
    parameters against posteriordb's reference."""
    offsets, percents, spent = lynx_hare_errors(reference_data() / "lynx_hare", EMULATOR, seed)
    is_right = offsets.max() <= 0.1 and percents.max() <= 10
    yield Figure("share right", is_right, low=0.9, judged="mean")
    yield Figure("largest error of a mean, in sd", offsets.max(), digits=2)
    yield Figure("largest error of a sd, %", percents.max(), digits=2)
    yield Figure("runs", spent, high=400)
