"""emulator and smc on funnels, ridges, mirror images, local optima and models that explode."""

import kenkf
from validation.check import Figure, check
from validation.emulator import accuracy, is_wrong
from validation.posteriors.kinds import UNSEEN_KINDS
from validation.posteriors.problems import PROBLEMS
from validation.verdict import ASIDE, codes_of

BUDGET = {"max_evaluations": 1000}
# What each is, and roughly emulator's seconds for a seed. The samplers were designed on these.
DESIGN = {
    "funnel": ("y = mu + tau · z for 12 precise readings, d = 14.", 60),
    "bent_ridge": ("Two chains of parabolas, d = 5.", 50),
    "mirror_peaks": ("NIST's Gauss3, whose two peaks share their priors, d = 8.", 10),
    "two_periods": ("NIST's ENSO, with local optima in its periods, d = 9.", 50),
    "endless_search": ("NIST's Thurber, a ratio of cubics with poles in its prior, d = 7.", 40),
    "exploding": ("An ARMA(1, 1) series that explodes over most of its prior, d = 3.", 10),
}
UNSEEN = {
    "flat_funnel": ("A funnel with a uniform spread, d = 10.", PROBLEMS["flat_funnel"]),
    "flaring_helix": ("A ridge along a helix, d = 4.", PROBLEMS["flaring_helix"]),
} | {name: (" ".join(build.__doc__.split()), build) for name, build in UNSEEN_KINDS.items()}


def _register(method, name, description, build, *, share, **table):
    def run(seed):
        problem = build()
        stop = BUDGET if method == "emulator" else {}
        try:
            inversion = problem.invert({"method": method}, seed, stop=stop)
        except kenkf.RunError:
            yield Figure("share right", False, low=share, judged="mean", digits=2)
            for what in ("share converged", "converged and wrong", "wrong without a concern"):
                yield Figure(what, False, judged="mean")
            return
        members, summary = inversion.ensemble, inversion.summary
        yield from accuracy(problem, members, summary["converged"], share, most_wrong=None)
        is_silent = summary["converged"] and not codes_of(inversion) - ASIDE - {"several_modes"}
        is_misleading = is_silent and is_wrong(problem, members)
        yield Figure("wrong without a concern", is_misleading, high=0.02, judged="mean")
        yield Figure("runs", summary["evaluations"])

    run.__name__, run.__doc__ = f"hard_{method}_{name}", description
    check(**table)(run)


for _method, _cost in (("emulator", 1), ("smc", 0.1)):
    for _name, (_about, _seconds) in DESIGN.items():
        _table = {
            "seeds": 10,
            "seconds": _cost * _seconds,
            "family": f"{_method} on hard posteriors",
        }
        _register(_method, _name, _about, PROBLEMS[_name], share=0.9, **_table)
    for _name, (_about, _build) in UNSEEN.items():
        _table = {
            "seeds": 2 if _method == "emulator" else 3,
            "seconds": _cost * 30,
            "family": f"{_method} on unseen hard posteriors",
        }
        _register(_method, f"unseen_{_name}", _about, _build, share=None, **_table)
