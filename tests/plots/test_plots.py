import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import dates, pyplot

import drmodels as dr
from drmodels import plots
from drmodels.plots.canvas import detached
from drmodels.plots.contents import unpack
from drmodels.plots.timeline import timeline
from tests.outputs import examples

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


def drawn(plot, *arguments, **options):
    ax = detached()
    assert plot(*arguments, ax=ax, **options) is ax
    return ax


def series(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def texts(ax):
    return [text.get_text() for text in ax.texts]


def every_plot(result):
    tables, _ = unpack(result)
    tag, name = tables.readings.columns[-1], tables.values.columns[0]
    simple = (plots.adjustments, plots.scores, plots.biases, plots.global_test, plots.correlations)
    yield from (drawn(plot, result) for plot in simple)
    yield drawn(plots.measured, result, tag)
    yield drawn(plots.quantity, result, name)


@pytest.mark.parametrize(
    "example",
    [
        pytest.param(e, marks=[pytest.mark.slow] * (e is not examples.unsolved))
        for e in examples.EVERY
    ],
)
def test_every_plot_of_every_result_shows_something_or_says_why_not(example):
    for ax in every_plot(example()):
        ax.figure.canvas.draw()
        assert ax.has_data() or ax.texts


def test_without_axes_a_pyplot_figure_is_made_and_given_axes_keep_their_size():
    ax = plots.adjustments(examples.clean())
    assert ax.figure is pyplot.gcf()
    figure, own = pyplot.subplots(figsize=(4, 3))
    plots.scores(examples.clean(), ax=own)
    assert figure.get_size_inches().tolist() == [4, 3]
    pyplot.close("all")


def test_dollar_signs_are_no_formula():
    ax = drawn(plots.scores, examples.hostile())
    ax.figure.canvas.draw()
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert [label.replace(r"\$", "$") for label in labels] == examples.HOSTILE
    assert not any(label.count("$") - label.count(r"\$") for label in labels)


def test_one_window_of_many_rows_shows_its_band_and_discounted_readings():
    result = examples.pooled()
    ax = drawn(plots.measured, result, "FT1")
    assert series(ax)["Discounted"][:, 1].tolist() == [70, 70]
    assert len(series(ax)["Reading"]) == 58
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    value, sigma = result.values["feed"].item(), result.sigmas["feed"].item()
    assert (band.min(), band.max()) == pytest.approx((value - 1.96 * sigma, value + 1.96 * sigma))


def test_a_reading_that_a_search_left_out_is_crossed():
    [[_, reading]] = series(drawn(plots.measured, examples.diagnosis(), "FT4"))["Discounted"]
    assert reading == examples.diagnosis().result.readings["FT4"].iloc[9]


def test_a_withheld_bias_has_no_point():
    ax = drawn(plots.biases, examples.withheld())
    assert texts(ax).count("cannot be determined") == 2
    assert not {"Significant", "Not significant"} & set(series(ax))
    [[size, row]] = series(drawn(plots.biases, examples.biased()))["Significant"]
    assert (size, row) == (pytest.approx(5, abs=0.5), 0)


def test_the_global_test_has_the_tabulated_limit():
    limit = series(drawn(plots.global_test, examples.clean()))["Limit at 95 %"][:, 1]
    assert limit == pytest.approx(5.991, abs=1e-3)


@pytest.mark.parametrize(
    ("windows", "tags"), [(6000, 8), pytest.param(100_000, 50, marks=pytest.mark.slow)]
)
def test_one_outlier_shows_in_a_long_log(windows, tags):
    result = examples.large(windows, tags)
    when = dates.date2num(result.values.index[windows // 3])
    points = series(drawn(plots.measured, result, "T7"))["Reading"]
    assert [when, result.readings["T7"].max()] in points.tolist()
    assert when in series(drawn(plots.global_test, result))["Fails"][:, 0]

    ax = drawn(plots.scores, result)
    ax.figure.canvas.draw()
    x, y = ax.transData.transform((when, 7)).astype(int)
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3]
    assert [0x7F, 0x27, 0x04] in pixels[y, x - 3 : x + 4].tolist()
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert len(boxes) == tags and not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))


@given(st.integers(1, 20_000), st.integers(0, 100))
def test_thinning_keeps_both_extremes(count, seed):
    random = np.random.default_rng(seed)
    times = pd.to_datetime(random.integers(0, 10**6, count), unit="s")  # unsorted, with repeats
    y = random.standard_cauchy(count)
    y[1:][random.random(count - 1) < 0.2] = np.nan
    line = timeline(detached(), times, "Row")
    line.line(y)
    line.points(y)
    for kept in (artist.get_ydata() for artist in line.ax.lines):
        assert (np.nanmin(kept), np.nanmax(kept)) == (np.nanmin(y), np.nanmax(y))


def test_no_line_crosses_a_shutdown():
    times = pd.date_range("2024-01-01", periods=500, freq="h").delete(range(30, 470))
    result = examples.relabelled(examples.clean(), times)
    x = series(drawn(plots.quantity, result, "top"))["Reconciled"][:, 0]
    assert np.nanmax(np.diff(x)) == pytest.approx(1 / 24)


def test_influence_functions_follow_their_formulas():
    curves = series(drawn(plots.influence, {"plain": dr.LeastSquares(), "huber": dr.Huber(2.0)}))
    assert curves["plain"][:, 1] == pytest.approx(curves["plain"][:, 0])
    assert curves["huber"][:, 1] == pytest.approx(np.clip(curves["huber"][:, 0], -2, 2))
    costs = series(drawn(plots.objectives))
    assert costs["LeastSquares"][:, 1] == pytest.approx(costs["LeastSquares"][:, 0] ** 2 / 2)


def test_correlations_of_a_table():
    table = pd.DataFrame({"a": [1, 2, 3], "b": [6, 4, 2], "still": 1.0, "word": "x"})
    matrix = drawn(plots.correlations, table).images[0].get_array()
    assert matrix.shape == (3, 3) and matrix[0, 1] == pytest.approx(-1) and matrix.mask[2, 0]


def test_approaches_and_history_show_the_planted_offset():
    meters = examples.instruments(biases=(None, "offset", None, None))
    comparison = dr.compare_approaches(examples.model(), examples.log(errors=(0, 5, 0, 0)), meters)
    points = series(drawn(plots.approaches, comparison, truth={"FT2": 5}))
    assert {"sequential", "instantaneous", "residual"} <= set(points)
    assert points["sequential"][0, 0] == pytest.approx(5, abs=0.5)
    history = series(drawn(plots.bias_history, examples.instantaneous(), "FT2"))["Estimate"]
    assert history[:, 1].mean() == pytest.approx(5, abs=0.5)


def test_a_rolling_history_keeps_its_level_and_shows_a_step():
    readings = examples.log()
    readings.iloc[30:, 1] += 6
    meters = examples.instruments(biases=(None, "offset", None, None))
    table = dr.rolling_biases(examples.model(), readings, meters, span=30, confidence=0.99)
    ax = drawn(plots.bias_history, table, "FT2")
    assert series(ax)["Estimate"][[0, -1], 1] == pytest.approx([0, 6], abs=0.8)
    assert ax.collections[0].get_label() == "99 % interval"


@pytest.mark.parametrize(
    ("plot", "arguments", "message"),
    [
        (plots.measured, ["FT11"], "no tag 'FT11'. Did you mean 'FT1'"),
        (plots.quantity, ["fed"], "Did you mean 'feed'"),
        (plots.bias_history, ["FT1"], "rolling_biases"),
        (plots.approaches, [], "compare_approaches"),
        (plots.flowsheet, [examples.model()], "no streams or Arcs"),
    ],
)
def test_mistakes_are_named(plot, arguments, message):
    with pytest.raises(dr.InputError, match=message):
        plot(examples.clean(), *arguments, ax=detached())
