"""Two parameters that do not matter on a plateau can change places there, but nowhere else."""

from dataclasses import replace

import numpy as np
import pytest

from kenkf.building.engine import build_engine
from kenkf.building.plan import make_plan
from kenkf.config.source import Source
from kenkf.solver.surrogate.archive import Archive
from kenkf.solver.surrogate.grouped import first_start, fit_surrogate
from kenkf.solver.surrogate.search import Images
from validation.posteriors.problems import PROBLEMS, normal

BEST, PLATEAU = np.array([[0.8, -0.6, 0.0]]), np.array([[0.3, 1.0, 3.0], [-1.0, 0.5, 2.5]])


@pytest.mark.parametrize(("weight", "images"), [(2.0, 1), (1.0, 2)])
def test_a_symmetry_shown_at_poor_runs_is_tried_again_at_the_best(weight, images):
    def model(z):
        a, b, c = z.T
        return np.column_stack([np.exp(-4 * c * c) * (a + weight * b), c])

    def fitted(z):
        residuals = (model(BEST) - model(z)) / 0.1
        misfits = np.square(residuals).sum(axis=1)
        archive = Archive(z, residuals, np.empty((len(z), 0)), misfits, np.zeros(len(z)))
        surrogate = fit_surrogate(archive, first_start(problem, False), problem)
        return surrogate.symmetry.images, Images(surrogate, archive, BEST + 0.1 * draws).wanted

    prior = {"a": normal(), "b": normal(), "c": normal(0, 2)}
    case = replace(PROBLEMS["two_modes"](), prior=prior)
    plan = make_plan(Source.of(case.config({"method": "emulator"})))
    problem = build_engine(plan, None).setup.problem
    draws = np.random.default_rng(0).standard_normal((20, 3))
    z = np.vstack([PLATEAU, PLATEAU[:, [1, 0, 2]], draws, BEST])
    before, wanted = fitted(z)
    assert before == 2 and wanted.tolist() == BEST[:, [1, 0, 2]].tolist()
    assert fitted(np.vstack([z, wanted]))[0] == images
    assert images == 1 or not len(fitted(np.vstack([z, wanted]))[1])
