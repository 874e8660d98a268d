"""`Inversion` with a table of data."""

import numpy as np
import pytest

import kenkf
from tests.problems import finish


def test_several_columns_may_be_told_by_name_and_are_predicted_beside_their_table(tmp_path):
    (tmp_path / "data.csv").write_text("t,up,down\n1,2,-2\n2,4,-4\n3,6,-6\n")
    config = {
        "prior": {"a": {"kind": "normal"}},
        "data": {"file": tmp_path / "data.csv", "column": ["up", "down"]},
        "noise": {"std": 0.1},
        "solver": {"method": "least_squares"},
    }
    inversion, t = kenkf.Inversion(config), np.arange(1.0, 4)
    with pytest.raises(kenkf.InputError, match="'down' is missing"):
        inversion.tell({"up": inversion.ask() * t})
    finish(inversion, lambda a: {"down": -a * t, "up": a * t})
    columns = inversion.prediction.columns
    np.testing.assert_array_equal(columns["t"], t)
    np.testing.assert_allclose(columns["prediction[down]"], -2 * t)
