"""`python -m validation.posteriors.kinds NAME...` makes these problems' references anew."""

import json
import sys

import numpy as np

from validation.posteriors.kinds import UNSEEN_KINDS
from validation.posteriors.kinds.registry import DRAWS
from validation.posteriors.problems import REFERENCES, TAILS

COUNT, BATCHES = 400_000, 20
# The standard error of a mean, an sd or an end of the 95% interval, in sd.
ALLOWED_ERROR = 0.02


def statistics(values, weights):
    """Rows of means, sds, lower ends and upper ends."""
    mean = weights @ values / weights.sum()
    std = np.sqrt(weights @ (values - mean) ** 2 / weights.sum())
    ends = []
    for column in values.T:
        order = np.argsort(column)
        ends.append(np.interp(TAILS, np.cumsum(weights[order]) / weights.sum(), column[order]))
    return np.vstack([mean, std, np.transpose(ends)])


def reference(name, seed=0):
    problem = UNSEEN_KINDS[name]()
    points, logs = DRAWS[name](problem, COUNT, np.random.default_rng(seed))
    weights = np.exp(logs - logs.max())
    values, weights = problem.compared(points[weights > 0]), weights[weights > 0]
    mean, std, *ends = statistics(values, weights).tolist()
    batches = [statistics(values[n::BATCHES], weights[n::BATCHES]) for n in range(BATCHES)]
    error = float((np.std(batches, axis=0, ddof=1) / std).max() / np.sqrt(BATCHES))
    return {"mean": mean, "std": std, "tails": ends, "log_evidence": None, "error": error}


def main(names):
    for name in names:
        if (found := reference(name))["error"] > ALLOWED_ERROR:
            sys.exit(f"{name}: the reference errs by {found['error']:.2g} sd")
        known = json.loads(REFERENCES.read_text()) | {name: found}
        REFERENCES.write_text(json.dumps(known, indent=1) + "\n")
        print(f"{name}: to {found['error']:.2g} sd", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or UNSEEN_KINDS)
