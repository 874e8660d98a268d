import numpy as np
import pytest

from kenkf.solver.statistics import column_quantiles


@pytest.mark.parametrize("shape", [(1, 1), (7, 3), (5000, 130)])
def test_quantiles_are_numpys_and_leave_the_members_alone(shape):
    members = np.random.default_rng(0).standard_normal(shape)
    members[0, 1::7] = np.nan
    before, shares = members.copy(), (0.5, 0.025, 0.975)
    found = column_quantiles(members, shares)
    np.testing.assert_array_equal(members, before)
    np.testing.assert_array_equal(found, np.quantile(members, shares, axis=0))
