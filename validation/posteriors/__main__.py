"""`python -m validation.posteriors NAME...` makes references anew: from exact draws where there are
any, and else by smc with J = 20,000."""

import json
import sys

import numpy as np

from validation.posteriors.problems import EXACT, PROBLEMS, REFERENCES, TAILS

for name in sys.argv[1:] or PROBLEMS:
    problem, log_evidence = PROBLEMS[name](), None
    if name in EXACT:
        members = EXACT[name](400_000, np.random.default_rng(0))
    else:
        inversion = problem.invert({"method": "smc", "J": 20_000})
        if not inversion.summary["converged"]:
            sys.exit(f"{name}: {inversion.summary['message']}")
        members, log_evidence = inversion.ensemble, inversion.summary["log_evidence"]
    values = problem.compared(members)
    known = json.loads(REFERENCES.read_text()) if REFERENCES.exists() else {}
    known[name] = {"mean": values.mean(axis=0).tolist(), "std": values.std(axis=0).tolist()}
    known[name]["tails"] = np.quantile(values, TAILS, axis=0).tolist()
    known[name]["log_evidence"] = log_evidence
    REFERENCES.write_text(json.dumps(known, indent=1) + "\n")
    print(name, known[name], flush=True)
