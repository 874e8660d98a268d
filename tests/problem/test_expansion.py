"""Expansions against the covariance matrix, written out from its formula."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from kenkf.problem.priors import matern
from kenkf.problem.priors.brownian_bridge import BrownianBridge
from kenkf.problem.priors.expansion import Principal, orientations
from kenkf.problem.priors.fields import synthesis
from kenkf.problem.priors.fields.grid import Grid
from kenkf.problem.priors.fields.kernel import Kernel
from kenkf.problem.priors.fixed import Fixed
from kenkf.problem.priors.independent import Independent
from kenkf.problem.priors.matern import Matern
from kenkf.problem.priors.multivariate import MultivariateNormal
from kenkf.problem.priors.samples import Samples


def bridge():
    x = np.pi * np.arange(1, 31) / 31
    return BrownianBridge(30, 2.0), 2 * (np.minimum.outer(x, x) - np.outer(x, x) / np.pi)


def multivariate():
    factor = np.random.default_rng(0).standard_normal((15, 20))
    return MultivariateNormal(np.arange(20.0), factor.T @ factor), factor.T @ factor


def samples():
    members = np.random.default_rng(0).exponential(size=(16, 40))
    return Samples(members), np.cov(members.T)


def square():
    block = Matern(Grid((6, 6)), Kernel(2.0, 0.5, (0.3,)), np.full(36, 3.0), False)
    return block, 4 * np.exp(-cdist(block.points, block.points) / 0.3)


def aquifer():
    """Exponential, 900 along a bearing of 30° and 400 across, with a corner inactive."""
    y, x = 100 * (np.indices((24, 20)).reshape(2, -1) + 0.5)
    y = 2400 - y
    active = x + y > 700
    where = Grid((24, 20), (100, 100), from_top=True)
    block = Matern(where, Kernel(2.0, 0.5, (900, 400), 30), np.full(480, 3.0), False, active)
    along, across = x / 2 + y * 0.75**0.5, x * 0.75**0.5 - y / 2
    places = np.c_[along / 900, across / 400]
    return block, 4 * np.exp(-cdist(places, places)) * np.outer(active, active)


def check(block, covariance, most, tolerance):
    expansion, generator = block.expansion(most), np.random.default_rng(1)
    values = np.linalg.eigvalsh(covariance)[::-1]
    np.testing.assert_allclose(expansion.sizes**2, values[:most], rtol=tolerance)
    assert not expansion.is_complete
    assert expansion.remainder_variance().sum() == pytest.approx(values[most:].sum(), rel=tolerance)
    modes = expansion.latent(np.eye(most), None) - block.centre
    sums = expansion.coordinates(block.centre + np.eye(block.size))
    np.testing.assert_allclose(sums.T @ covariance @ sums, np.eye(most), atol=tolerance)
    scale = covariance.max()
    np.testing.assert_allclose(modes, sums.T @ covariance, atol=tolerance * scale**0.5)
    left = covariance - modes.T @ modes
    np.testing.assert_allclose(expansion.remainder_variance(), np.diag(left), atol=1e-9 * scale)
    z = generator.standard_normal((1000, most))
    members = expansion.latent(z, generator)
    np.testing.assert_allclose(expansion.coordinates(members), z, atol=1e-9)
    rest = members - expansion.latent(z, None)
    # Six standard errors of a sample covariance.
    np.testing.assert_allclose(rest.T @ rest / 1000, left, atol=6 * left.max() * (2 / 1000) ** 0.5)


@pytest.mark.parametrize("case", [bridge, multivariate, samples, square, aquifer])
def test_small_blocks_give_their_principal_components(case):
    check(*case(), most=10, tolerance=1e-9)


@pytest.mark.parametrize("room", [0, 1 << 24])
def test_a_large_field_gives_them_without_its_matrix(monkeypatch, room):
    monkeypatch.setattr(matern, "LARGEST_EXPANDED_DENSELY", 0)
    monkeypatch.setattr(synthesis, "MOST_STORED", room)
    monkeypatch.setattr("kenkf.problem.priors.fields.ritz.FEWEST_BOXES", 300)
    check(*aquifer(), most=20, tolerance=0.05)


def test_interpolated_modes_are_the_covariance_times_the_sums():
    block = Matern(Grid((90, 70)), Kernel(1.0, 1.5, (0.2,)), np.zeros(6300), False)
    expansion = block.expansion(40)
    modes = expansion.latent(np.eye(40), None)
    np.testing.assert_allclose(expansion.coordinates(modes), np.eye(40), atol=1e-9)
    cells = [0, 69, 3000, 6299]
    s = 3**0.5 * cdist(block.points[cells], block.points) / 0.2
    exact = expansion.coordinates((1 + s) * np.exp(-s))
    np.testing.assert_allclose(modes[:, cells].T, exact, atol=2e-3)


def test_independent_blocks_keep_every_entry():
    std = np.r_[0.0, np.full(99_999, 3.0)]
    expansion = Independent((100_000,), 5.0, std).expansion(4)
    assert expansion.is_complete
    assert not expansion.remainder_variance().any()
    np.testing.assert_array_equal(expansion.sizes, np.ones(99_999))
    members = expansion.latent(np.ones((2, 99_999)), np.random.default_rng(0))
    np.testing.assert_array_equal(members[0], 5 + std)
    assert Fixed((2,), np.ones(2)).expansion(4).latent(np.empty((3, 0)), None).shape == (3, 0)


def test_a_complete_expansion_in_unequal_units_is_exact():
    std = np.array([1e-12, 1.0, 1e9])
    correlation = np.array([[1, 0.5, 0.2], [0.5, 1, -0.3], [0.2, -0.3, 1]])
    expansion = MultivariateNormal(np.zeros(3), correlation * np.outer(std, std)).expansion(5)
    modes = expansion.latent(np.eye(3), np.random.default_rng(0))
    assert expansion.is_complete
    np.testing.assert_allclose((modes / std).T @ (modes / std), correlation, atol=1e-12)


def test_the_basis_does_not_hang_on_rounding_or_on_the_factor():
    _, covariance = square()
    generator, found = np.random.default_rng(0), []
    for _ in range(2):
        turn = np.linalg.qr(generator.standard_normal((36, 36)))[0]
        factor = turn @ np.linalg.cholesky(covariance).T
        expansion = Principal.of_factor(np.zeros(36), factor, np.linalg.inv(factor), 2)
        found.append(expansion.latent(np.eye(2), np.random.default_rng(3)))
    # A square's second and third eigenvalues are equal, so the cut falls within a pair.
    values = np.linalg.eigvalsh(covariance)[::-1]
    assert orientations(values, np.eye(36))[1][0] == slice(1, 3)
    np.testing.assert_allclose(*found, atol=1e-9)
