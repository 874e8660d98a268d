"""`python -m validation.posteriors NAME...` makes references anew, by smc with J = 20,000."""

import json
import sys

from validation.posteriors.problems import PROBLEMS, REFERENCES

for name in sys.argv[1:] or PROBLEMS:
    problem = PROBLEMS[name]()
    inversion = problem.invert({"method": "smc", "J": 20_000})
    summary, values = inversion.summary, problem.compared(inversion.ensemble)
    if not summary["converged"]:
        sys.exit(f"{name}: {summary['message']}")
    known = json.loads(REFERENCES.read_text()) if REFERENCES.exists() else {}
    known[name] = {"mean": values.mean(axis=0).tolist(), "std": values.std(axis=0).tolist()}
    known[name]["log_evidence"] = summary["log_evidence"]
    REFERENCES.write_text(json.dumps(known, indent=1) + "\n")
    print(name, summary["evaluations"], known[name], summary["warnings"], flush=True)
