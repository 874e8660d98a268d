import os
import re
import subprocess
import sys

import numpy as np
import pytest

from kenkf.models.python.digest import code_digest, named_digest
from kenkf.models.python.tokens import function_for, token_for, without_serial

CELL = """
import functools
import numpy as np

GRAVITY, TIMES, NAMES = 9.81, np.arange(3.0), {"a", "b", "c"}
calls, log, tally, state = 0, [], [0], {"calls": 0, "step": 0.01}

class Drag:
    def __init__(self, factor): self.factor = factor
    def __call__(self, speed): return self.factor * speed**2

drag = Drag(0.5)

@functools.cache
def helper(x): return x + 1

def scaled(by):
    def model(a, shift=0.25):
        global calls
        calls += 1
        log.append(a)
        tally[0] += 1
        state["calls"] += np.size(a)
        return [by * GRAVITY * t * drag(a) + helper(shift) + len(NAMES) for t in np.sin(TIMES)]
    return model

model = scaled(7)
"""


def defined(cell):
    exec(cell, namespace := {"__name__": "__main__"})
    return namespace["model"]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("by * GRAVITY", "by / GRAVITY"),
        ("9.81", "9.8"),
        ("0.01}", "0.02}"),
        ("arange(3.0)", "arange(1.0, 4.0)"),
        ("np.sin", "np.cos"),
        ("x + 1", "x + 2"),
        ("speed**2", "speed**3"),
        ("Drag(0.5)", "Drag(0.6)"),
        ("scaled(7)", "scaled(8)"),
        ("shift=0.25", "shift=0.5"),
        ('"c"}', '"c", "d"}'),
    ],
)
def test_whatever_a_function_reaches_is_part_of_it(old, new):
    assert code_digest(defined(CELL.replace(old, new))) != code_digest(defined(CELL))


def test_calls_comments_and_other_cells_leave_a_function_the_same():
    model = defined(CELL)
    before = code_digest(model)
    for _ in range(20):
        model(1.0)
    assert code_digest(model) == before
    assert code_digest(defined(f"# A comment\nother = 1\n\n{CELL}")) == before


def test_another_session_finds_the_same_digest():
    code = f"{CELL}\nfrom kenkf.models.python.digest import code_digest\nprint(code_digest(model))"
    environment = os.environ | {"PYTHONHASHSEED": "123"}
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert printed.strip() == code_digest(defined(CELL))


def test_an_installed_package_is_known_by_all_its_files(tmp_path, monkeypatch):
    package = tmp_path / "site-packages" / "installed_river"
    package.mkdir(parents=True)
    (package / "__init__.py").write_text("def flow(a):\n    from . import bed\n    return bed.N")
    (package / "bed.py").write_text("N = 1")
    monkeypatch.syspath_prepend(package.parent)
    caller = defined(
        "def model(a):\n    import installed_river\n    return installed_river.flow(a)"
    )
    before = named_digest("installed_river:flow"), code_digest(caller)
    caller(1)
    assert (named_digest("installed_river:flow"), code_digest(caller)) == before
    (package / "bed.py").write_text("N = 2")
    assert named_digest("installed_river:flow") != before[0]
    assert code_digest(caller) != before[1]
    assert named_digest("installed_river:gone") is None


HOLDING = """
import argparse, array, collections, datetime, decimal, fractions, logging, operator, re, threading
import numpy as np, pandas as pd
held = {}
def model(a): return held
"""


@pytest.mark.parametrize(
    "value",
    [
        "datetime.date(2024, 1, N)",
        "datetime.timedelta(hours=N)",
        "{datetime.date(2024, 1, N)}",
        "pd.Timestamp(2024, 1, N)",
        "pd.Timedelta(days=N)",
        "argparse.Namespace(step=N)",
        "decimal.Decimal(N)",
        "fractions.Fraction(1, N)",
        "collections.deque([N])",
        "array.array('d', [N])",
        "bytearray([N])",
        "operator.itemgetter(N)",
        "re.compile('N')",
        "{1: N}.get",
        "pd.Series([1.0], index=[N])",
        "pd.DataFrame({'cN': [1.0]})",
        "pd.Series([1.0], index=pd.date_range('2024-01-0N', periods=1))",
        "np.ma.masked_equal([1, 2, 3], N)",
        "np.zeros(1, dtype=[('fN', float)])",
    ],
)
def test_the_state_of_a_librarys_object_counts(value):
    pytest.importorskip("pandas")
    one, again, other = (
        code_digest(defined(HOLDING.format(re.sub(r"N\b", n, value)))) for n in "112"
    )
    assert one == again != other


def test_what_changes_with_each_call_does_not_count():
    pytest.importorskip("pandas")
    model = defined(
        HOLDING.format("np.random.default_rng(1), threading.Lock(), logging.getLogger()")
    )
    before = code_digest(model)
    generator, lock, logger = model(0)
    generator.random(), lock.acquire(), logger.isEnabledFor(7)
    assert code_digest(model) == before


def test_a_function_never_takes_over_the_token_of_another():
    def drawing(seed):
        generator = np.random.default_rng(seed)
        return lambda: generator.random()

    functions = [drawing(seed) for seed in range(3)]
    tokens = list(map(token_for, functions))
    assert len(set(map(without_serial, tokens))) == 1
    assert list(map(function_for, tokens)) == functions
    assert token_for(functions[1]) == token_for(drawing(1)) == tokens[1]
