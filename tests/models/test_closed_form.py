"""Which Python functions count as formulas."""

import math
import time

import numpy as np
import pytest
from scipy import special
from scipy.integrate import solve_ivp

from kenkf.models.python.closed_form import is_closed_form

TIMES, MESH, CALLS = np.linspace(0, 1, 50), np.zeros((400, 400)), []


def peak(x, place):
    return np.exp(-((x - place) ** 2))


def stepped(k):
    y = 1.0
    while y > 0.1:
        y -= k * y
    return y


def recursive(k):
    return k if k < 0 else recursive(k - 1)


def counted(k):
    CALLS.append(k)
    return k * TIMES


@pytest.mark.parametrize(
    "function",
    [
        lambda a, x: a * np.where(x > 0, np.sin(x), math.pi),
        lambda a, b: a * peak(TIMES, b) + special.erf(abs(b)),
        lambda a, x: {"y": np.column_stack([a * x, np.sqrt(x)]).sum(axis=1)},
    ],
)
def test_arithmetic_and_elementwise_functions_are_a_formula(function):
    assert is_closed_form(function)


@pytest.mark.parametrize(
    "function",
    [
        stepped,
        recursive,
        counted,
        lambda k: [k * t for t in TIMES],
        lambda k: time.sleep(k),
        lambda k: solve_ivp(lambda t, y: -k * y, (0, 1), [1]).y,
        lambda k: np.linalg.inv(k),
        lambda k: k @ k,
        lambda k: (k * MESH).sum(),
        lambda k: np.random.default_rng().normal(k),
        lambda k: np.sin(k * np.arange(10**8)),
        lambda k, helper=stepped: helper(k),
        lambda k: print(k),
        np.vectorize(stepped),
    ],
)
def test_anything_that_may_take_long_is_none(function):
    assert not is_closed_form(function)
