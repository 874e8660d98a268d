"""least_squares against certified and published fits."""

import statistics

import numpy as np

from tests.methods.test_paper import pumping_test
from validation import hard_fits, nist
from validation.check import Figure, check, reference_data, summary_of
from validation.posteriors import boehm
from validation.posteriors.problems import PROBLEMS


@check(seeds=1, seconds=15)
def least_squares_nist(seed):
    """NIST's 27 problems from both starts, as formula models with the noise estimated and
    `starts: 1`. The prior is normal about the start, with a sd of 30% of its size."""
    cases = [nist.case(reference_data(), name, start) for name in nist.FORMULAS for start in (1, 2)]
    summaries = [summary_of(case.config, {"seed": seed, "solver.starts": 1}) for case in cases]
    digits, error_digits = np.transpose(list(map(nist.Case.digits, cases, summaries)))
    # Lanczos1's residuals are rounding errors, and so are its certified standard errors.
    error_digits = error_digits[[case.name != "Lanczos1" for case in cases]]
    evaluations = [summary["evaluations"] for summary in summaries]
    yield Figure("cases of 54 right to 4 digits", np.count_nonzero(digits >= 4), low=53)
    yield Figure("cases right to 6 digits", np.count_nonzero(digits >= 6), low=54)
    yield Figure("cases that call themselves converged", sum(s["converged"] for s in summaries))
    yield Figure("fewest digits in an estimate", digits.min(), digits=2)
    yield Figure("fewest in a standard error, Lanczos1 aside", error_digits.min(), low=2, digits=2)
    yield Figure("median evaluations", statistics.median(evaluations), high=100, digits=4)
    yield Figure("most evaluations", max(evaluations))
    yield Figure("median rounds", statistics.median(s["rounds"] for s in summaries))


@check(seeds=1, seconds=40)
def least_squares_nist_global(seed):
    """The same with the global search, which must not trade the certified optimum for its like."""
    cases = [nist.case(reference_data(), name, start) for name in nist.FORMULAS for start in (1, 2)]
    digits = [case.digits(summary_of(case.config, {"seed": seed}))[0] for case in cases]
    yield Figure("cases of 54 right to 6 digits", np.count_nonzero(np.array(digits) >= 6), low=54)


@check(seeds=1, seconds=40)
def least_squares_hard_fits(seed):
    """Twenty random formulas of each kind that one local search gets wrong. A fit is right if it
    converges, and ends as low as SciPy does from the truth."""
    for kind in hard_fits.KINDS:
        fits = [kind(np.random.default_rng([seed, number])) for number in range(20)]
        right = sum(fit.is_solved_by(fit.summary(seed)) for fit in fits)
        yield Figure(f"{kind.__name__}: right of 20", right, low=20)


@check(seeds=1, seconds=70)
def least_squares_boehm_starts(seed):
    """Boehm's STAT5 model with the published noise and `starts: 20`, on ten seeds. The best χ² is
    47.98, and there are local optima at 77.5 and 88.4."""
    solver = {"method": "least_squares", "starts": 20}
    summaries = [PROBLEMS["boehm"]().invert(solver, 10 * seed + n).summary for n in range(10)]
    yield Figure("seeds that reach it", sum(s["misfit"] < 47.985 for s in summaries), low=9)
    for key in ("evaluations", "rounds"):
        yield Figure(f"median {key}", statistics.median(s[key] for s in summaries), digits=4)


def boehm_with_unknown_noise(seed=0):
    problem, start = PROBLEMS["boehm"](), [0.02, 2e-5, 0.005, 0.02, 5e4, 1e4]
    solver = {"method": "least_squares", "start": dict(zip(problem.prior, start, strict=True))}
    data = {"file": str(reference_data() / "boehm" / "measurements.csv"), "column": "measurement"}
    noise = {"std": "estimate", "by": "observable"}
    return problem.invert(solver, seed, data=data, noise=noise).summary


@check(seeds=1, seconds=3)
def least_squares_boehm_noise(seed):
    """The same model with a noise level for each observable, started near the published optimum,
    whose negative log-likelihood is 138.222. The model here is integrated on a fixed grid."""
    summary = boehm_with_unknown_noise(seed)
    yield Figure("negative log-likelihood", -summary["log_likelihood"], 138.217, 138.227, digits=6)
    for (name, found), known in zip(summary["noise"].items(), boehm.NOISE[::16], strict=True):
        yield Figure(f"{name} over the published", found["mean"] / known, 0.999, 1.001, digits=5)


@check(seeds=1, seconds=5)
def least_squares_glitch(seed):
    """The battery's pulse test under `student_t`, with one reading off by 50 mV; every tenth in
    turn. The shift is from the fit to the clean data, in its standard errors."""
    problem, noise = PROBLEMS["battery"](), {"std": "estimate", "distribution": "student_t"}

    def fitted(values):
        return problem.invert(
            {"method": "least_squares"}, seed, data={"values": values}, noise=noise
        )

    clean = fitted(problem.values)
    errors = [block["std"] for block in clean.summary["parameters"].values()]
    glitches = 0.05 * np.eye(len(problem.values))[::10]
    shifts = [np.abs(fitted(problem.values + glitch).mean - clean.mean) for glitch in glitches]
    yield Figure("largest shift of any parameter", (np.array(shifts) / errors).max(), high=1)


@check()
def least_squares_oude_korendijk(seed):
    """The Oude Korendijk pumping test, whose fit by SciPy is k = 66.088 ± 1.64 m/day."""
    config = pumping_test(reference_data(), "least_squares")
    summary = summary_of(config, {"seed": seed, "noise.std": "estimate", "solver.starts": 1})
    yield Figure("k", summary["parameters"]["k"]["mean"], 66.0875, 66.0885, digits=7)
    yield Figure("its standard error", summary["parameters"]["k"]["std"], 1.635, 1.645, digits=5)
    yield Figure("evaluations", summary["evaluations"])
