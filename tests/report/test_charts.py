import numpy as np
import pytest
from matplotlib.figure import Figure

import kenkf
from kenkf.report.charts.base import MOST_POINTS, sampled, thinned
from kenkf.report.charts.rendering import draw, house_style, render
from kenkf.report.limit import limit_diagnostics
from kenkf.report.page import page, write_figures
from kenkf.report.sections import sections_of
from kenkf.report.sources import gather
from paper import nonlinear
from tests.helpers import CONFIGS
from tests.report.conftest import HOSTILE, linear_config, quietly


def charts_of(directory):
    (section,) = sections_of(gather([directory]))
    return {chart.name: chart for charts in section.charts.values() for chart in charts}


def axes_of(chart):
    with house_style():
        draw(chart, figure := Figure(), titled=False)
    return figure.axes


def lines_of(chart):
    return {line.get_label(): line.get_xydata() for line in axes_of(chart)[0].lines}


def test_a_runs_charts_show_its_stored_numbers_on_labelled_axes(stored):
    run, charts = kenkf.load(stored / "linear"), charts_of(stored / "linear")
    assert {"fit", "residuals", "parameters", "outputs", "step", "spectrum"} <= charts.keys()
    misfit = lines_of(charts["misfit"])
    np.testing.assert_array_equal(misfit["misfit"][:, 1], run.diagnostics["misfit"])
    assert misfit["threshold"][0, 1] == run.summary["threshold"]
    assert "J = ∞" in misfit
    np.testing.assert_array_equal(lines_of(charts["estimate-u"])["estimate"][:, 1], run.mean)
    for chart in charts.values():
        (axes,) = axes_of(chart)
        assert axes.get_xlabel()
        assert axes.get_ylabel()


@pytest.mark.parametrize("changes", [{}, {"perturb": True}, {"Lambda": 0.5}], ids=str)
def test_the_limit_curve_is_what_many_members_with_small_steps_follow(tmp_path, changes):
    solver = {"J": 4000, "step": {"safety": 0.02}, **changes}
    config = linear_config(solver=solver, noise={"std": 0.2}, output={"ensembles": "last"})
    config |= {"stop": {"rule": "time"}, "model": {"kind": "elliptic", "points": 6}}
    run = quietly(kenkf.run, config, tmp_path / "a")
    limit = limit_diagnostics(run)
    for name in ("misfit", "v", "r"):
        followed = run.diagnostics[name][limit["iteration"].astype(int)]
        np.testing.assert_allclose(followed, limit[name], rtol=5 * np.sqrt(2 / 4000))


def test_a_sweep_shows_medians_and_ranges_over_its_repeats(stored):
    runs = [kenkf.load(path).summary for path in (stored / "sweep").glob("J=80,M=all*")]
    low, middle, high = sorted(summary["relative_error"] for summary in runs)
    charts = charts_of(stored / "sweep")
    (axes,) = axes_of(charts["relative-error-against-J"])
    medians, _, (ranges,) = next(c for c in axes.containers if c.get_label() == "M=all")
    assert tuple(medians.get_xydata()[-1]) == (80, middle)
    np.testing.assert_allclose(ranges.get_segments()[-1][:, 1], [low, high])
    assert {"seconds-against-M", "estimate-u", "misfit"} <= charts.keys()


def test_residuals_at_sensors_are_mapped_to_their_places(tmp_path):
    config = {
        "model": {"kind": "darcy", "cells": 2, "mesh": 4, "sensors": 2},
        "prior": {"a": {"kind": "lognormal", "median": 1, "sigma": 0.01, "size": 4}},
        "data": {"values": [0.5, 9, 0.5, 0.5]},
        "noise": {"std": 0.1},
        "stop": {"max_iterations": 0},
    }
    run = kenkf.run(config, tmp_path / "a")
    (dots,) = axes_of(charts_of(run.path)["residual-map"])[0].collections
    assert dots.get_array()[1] == pytest.approx((9 - run.arrays["predictions_mean"][1]) / 0.1)
    # In the outputs y runs fastest.
    assert dots.get_offsets()[dots.get_array().argmax()].tolist() == pytest.approx([1 / 3, 2 / 3])


def test_measurements_are_drawn_against_their_own_columns(stored):
    (axes,) = axes_of(charts_of(stored / "pumping")["fit"])
    assert (axes.get_xlabel(), axes.get_xscale()) == ("minutes", "log")
    assert {"distance = 25", "distance = 75"} <= {line.get_label() for line in axes.lines}


@pytest.mark.parametrize(
    "prior",
    [
        {"kind": "lognormal", "median": 1, "sigma": 0.3, "size": 16},
        {"kind": "matern", "shape": [4, 4], "length": 0.3, "std": 0.3, "log": True},
    ],
    ids=["flat", "shaped"],
)
def test_a_field_is_a_map_with_x_across_and_y_up(tmp_path, prior):
    model = {"kind": "darcy", "cells": 4, "mesh": 4, "sensors": 3}
    config = linear_config(model=model, prior={"a": prior}, data={"truth": {"a": "1 + x + 4*y"}})
    run = quietly(kenkf.run, config | {"solver": {"method": "esmda", "J": 10}}, tmp_path / "a")
    axes = axes_of(charts_of(run.path)["map-a-truth"])[0]
    (image,), centres = axes.images, (np.arange(4) + 0.5) / 4
    np.testing.assert_allclose(image.get_array(), 1 + centres + 4 * centres[:, None])
    assert (image.origin, tuple(image.get_extent())) == ("lower", (0, 1, 0, 1))
    np.testing.assert_array_equal(
        axes.collections[0].get_offsets(), run.arrays["output_coordinates"]
    )


def test_the_phase_portraits_nullclines_are_where_the_second_moment_rests(stored):
    lines = lines_of(charts_of(stored / "moments")["phase-field"])
    m, E = lines["dE/dt = 0"].T
    np.testing.assert_allclose(2 * (E - m * m) * (2 * m - E) + 32, 0, atol=1e-9)
    assert lines["stable"].tolist() == [[2, 8]]


def test_hostile_names_are_drawn_as_they_are_written(stored):
    chart = charts_of(stored / "hostile")[f"estimate-{HOSTILE[2]}"]
    assert axes_of(chart)[0].get_ylabel() == HOSTILE[2]
    assert render(chart, "pdf", titled=True).startswith(b"%PDF")


def test_thinning_keeps_every_spike_and_both_ends():
    values = np.random.default_rng(0).standard_normal(100_003)
    values[[777, 54_321, 9]] = 50, -50, np.nan
    rows = thinned(values)
    assert len(rows) <= MOST_POINTS + 2
    assert {0, 777, 54_321, 100_002} <= set(rows)


def test_sampled_dots_keep_the_outliers_and_the_look_of_the_rest():
    values = np.tile([0.0, 1.0], 50_000)
    values[777] = 50
    rows = sampled(values)
    assert 777 in rows
    assert np.mean(values[rows] == 0) == pytest.approx(0.5, abs=0.05)


@pytest.mark.slow
def test_a_large_run_gives_a_small_page_and_its_ensemble_is_not_read(tmp_path):
    config = {
        "model": {"kind": "formula", "formula": "u"},
        "prior": {"u": {"kind": "normal", "mean": 0, "std": 1, "size": 200_000}},
        "data": {"truth": {"u": "sin(x)"}},
        "noise": {"std": 1},
        "solver": {"method": "esmda", "assimilations": 1, "J": 3},
        "output": {"ensembles": "last"},
    }
    (item,) = gather([quietly(kenkf.run, config, tmp_path / "a").path])
    content = page(sections_of([item]))
    assert len(content) < 2e6
    assert b"could not be drawn" not in content
    assert "ensemble" not in vars(item.run)


def test_the_papers_nonlinear_figure_marks_the_published_posterior_mean(tmp_path):
    overrides = {"solver.J": 50}
    run = quietly(kenkf.run, CONFIGS / "nonlinear_elliptic.yaml", tmp_path, overrides=overrides)
    labels = [name for chart in nonlinear.charts(run, run) for name in lines_of(chart)]
    assert "posterior (-2.65, 104.51)" in labels


@pytest.mark.slow
def test_figures_are_written_as_png_and_pdf(stored, tmp_path):
    (section,) = sections_of(gather([stored / "pumping"]))
    del section.charts["Convergence"]
    assert write_figures(tmp_path, [section]) == []
    assert (tmp_path / "ensemble-last.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "ensemble-first.pdf").read_bytes().startswith(b"%PDF")
