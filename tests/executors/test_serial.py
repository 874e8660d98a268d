import time

import numpy as np
import pytest
from scipy import sparse

from kenkf.errors import InputError
from kenkf.executors import open_executor
from kenkf.executors.pieces import PIECE_SECONDS
from kenkf.models.elliptic import Elliptic
from kenkf.models.matrix import DenseMatrix, SparseMatrix
from tests.executors.toys import Toy, evaluate, numbered


def fussy(u):
    if np.isin(u, [0, 1, 6]).any():
        raise ValueError("not that one")
    return u * [1, 2]


@pytest.mark.parametrize("vectorized", [False, True])
def test_only_the_members_that_raise_fail(vectorized):
    outputs, errors = evaluate(Toy(fussy, vectorized), numbered(9), 2)
    assert errors == dict.fromkeys([0, 1, 6], "ValueError: not that one")
    expected = numbered(9) * [1, 2]
    expected[[0, 1, 6]] = np.nan
    np.testing.assert_array_equal(outputs, expected)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("length", [1, 2, 4])
def test_a_wrong_length_is_never_broadcast(vectorized, length):
    outputs, errors = evaluate(Toy(lambda u: u * np.ones(length), vectorized), numbered(3), 3)
    assert np.isnan(outputs).all()
    assert f"returned {length} value" in errors[2]
    assert "3 observations" in errors[2]


@pytest.mark.parametrize(
    ("vectorized", "shape"), [(False, (2, 3)), (True, (6, 5)), (True, (6,)), (True, (1, 6))]
)
def test_a_wrong_shape_is_named(vectorized, shape):
    _, errors = evaluate(Toy(lambda u: np.ones(shape), vectorized), numbered(5), 6)
    assert len(errors) == 5
    assert str(shape) in errors[0]


@pytest.mark.parametrize("vectorized", [False, True])
def test_any_length_is_taken_while_it_is_unknown(vectorized):
    model = Toy(fussy, vectorized)
    assert evaluate(model, np.array([[2.0]]), None)[0].tolist() == [[2, 4]]
    assert list(evaluate(model, np.array([[0.0]]), None)[1]) == [0]


def test_bad_input_stops_the_evaluation():
    def refuse(u):
        raise InputError("no")

    with pytest.raises(InputError):
        evaluate(Toy(refuse), numbered(2), 1)


@pytest.mark.parametrize(
    ("size", "batch_size", "rows"),
    [(1, None, [4096, 904]), (2048, None, [2048, 2048, 904]), (1, 3000, [3000, 2000])],
)
def test_vectorized_batches_follow_from_the_shapes(size, batch_size, rows):
    model = Toy(lambda u: np.broadcast_to(u, (len(u), size)), vectorized=True)
    with open_executor(model, size, batch_size=batch_size) as executor:
        assert [len(piece.outputs) for piece in executor.evaluate(numbered(5000))] == rows


@pytest.mark.parametrize(
    "model",
    [Elliptic(64), Elliptic(70), DenseMatrix(np.tri(64)), SparseMatrix(sparse.eye_array(64, k=1))],
)
def test_outputs_that_are_written_in_place_are_the_returned_ones(model):
    members = np.random.default_rng(0).standard_normal((50, model.output_size))
    room, before = np.full_like(members, np.nan), members.copy()
    with open_executor(model, model.output_size, batch_size=16) as executor:
        assert all(piece.outputs.base is room for piece in executor.evaluate(members, room))
    np.testing.assert_array_equal(members, before)
    np.testing.assert_array_equal(room, evaluate(model, members, len(room.T), batch_size=16)[0])


def test_slow_members_come_back_one_by_one_and_only_when_asked_for():
    seen = []

    def slow(u):
        seen.append(u[0])
        time.sleep(PIECE_SECONDS)
        return u

    with open_executor(Toy(slow), 1) as executor:
        pieces = executor.evaluate(numbered(5))
        assert [next(pieces).rows for _ in range(2)] == [slice(0, 1), slice(1, 2)]
    assert seen == [0, 1]
