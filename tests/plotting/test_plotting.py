import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from estimators import ALL, SELECTORS
from numpy.testing import assert_allclose
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_changepoint import (
    AnomalySegmenter,
    DPSegmenter,
    MarginalLikelihoodSegmenter,
    MixedModelJointSegmenter,
)
from sklearn_changepoint.compose import BlockwiseSegmenter
from sklearn_changepoint.costs import BrokenLine
from sklearn_changepoint.datasets import make_cohort
from sklearn_changepoint.inference import changepoint_table, segment_table
from sklearn_changepoint.model_selection import InterleavedKFold, KinkSelector
from sklearn_changepoint.plotting import (
    CohortDisplay,
    SegmentationDisplay,
    SelectionDisplay,
)


@pytest.mark.parametrize("estimator", ALL)
def test_segments_are_drawn_over_dates(estimator, step):
    series = pd.Series(step, pd.date_range("2020", periods=200, name="day"))
    model, ax = estimator().fit(series), plt.subplots()[1]
    display = SegmentationDisplay.from_estimator(model, series, ax=ax)
    display.figure_.canvas.draw()
    data, fitted = ax.lines
    assert (display.ax_, ax.get_xlabel()) == (ax, "day")
    assert np.array_equal(data.get_xdata(), series.index)
    assert_allclose(fitted.get_ydata(), model.transform(series), atol=1e-6)
    assert (len(ax.figure.axes) == 2) == (estimator is MarginalLikelihoodSegmenter)


def test_thinning_keeps_the_extremes():
    y = np.random.default_rng(0).normal(size=300_001)
    y[[1234, -2]], y[5000:9000] = (50, -60), np.nan
    model = DPSegmenter(outliers="keep").fit(y)
    for line in SegmentationDisplay.from_estimator(model, y).ax_.lines:
        assert len(line.get_ydata()) < 5000
        assert_allclose([line.get_ydata().min(), line.get_ydata().max()], [-60, 50])
    image = CohortDisplay.from_estimator(model, y).image
    assert (np.nanmin(image), np.nanmax(image)) == (-60, 50)


def test_blocks_are_laid_end_to_end_and_named():
    X, blocks = make_cohort(random_state=0).data, np.repeat(["b", "a"], 100)
    model = BlockwiseSegmenter(MixedModelJointSegmenter()).fit(
        X, blocks=blocks, positions=np.arange(200) % 100
    )
    signal = SegmentationDisplay.from_estimator(model, X, series=[3, 4])
    cohort = CohortDisplay.from_estimator(model)
    assert np.all(np.diff(signal.x) > 0)
    assert [len(signal.axes_), len(cohort.axes_)] == [2, 4]
    for display in (signal, cohort):
        assert [tick.get_text() for tick in display.axes_[-1].get_xticklabels()] == [
            "b",
            "a",
        ]


@pytest.mark.parametrize("selector", SELECTORS)
def test_choice_is_marked(selector, step):
    display = SelectionDisplay.from_estimator(selector().fit(step))
    assert list(display.ax_.lines[1].get_xdata()) == [2]


def test_other_data_is_refused(step):
    with pytest.raises(ValueError, match="was fitted on"):
        SegmentationDisplay.from_estimator(DPSegmenter().fit(step), step[:50])


def test_matplotlib_is_optional():
    code = (
        "import sys; sys.modules['matplotlib'] = None\n"
        "from sklearn_changepoint import DPSegmenter, plotting\n"
        "plotting.CohortDisplay.from_estimator(DPSegmenter().fit([1, 2]))"
    )
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True
    )
    assert "ImportError: Plotting needs matplotlib" in result.stderr


@pytest.mark.parametrize(
    "model",
    [
        DPSegmenter(),
        BlockwiseSegmenter(per_series=True),
        MixedModelJointSegmenter(pooled=True, random_effect="series"),
    ],
)
def test_segments_pass_through_the_data_despite_other_effects(model, step):
    x = np.random.default_rng(1).normal(20, 1, 200)
    X = np.column_stack([step, 35 - step[::-1]]) - 6 * x[:, None]
    model.fit(X, covariates=x)
    display = SegmentationDisplay.from_estimator(model, X, covariates=x)
    assert np.abs(display.values - display.fitted).max() < 5
    assert_allclose(display.values.mean(axis=0), X.mean(axis=0))
    with pytest.raises(ValueError, match="covariates="):
        SegmentationDisplay.from_estimator(model, X)


def test_cohort_axis_shows_positions():
    X = pd.DataFrame(
        make_cohort(random_state=0).data, pd.date_range("2020", periods=200, name="day")
    )
    ax = CohortDisplay.from_estimator(DPSegmenter().fit(X)).ax_
    assert (ax.get_xlabel(), ax.get_xticklabels()[0].get_text()) == (
        "day",
        "2020-01-01",
    )


def test_data_pass_through_earlier_steps(step):
    X = 900 + 50 * step[:, None]
    pipeline = make_pipeline(StandardScaler(), "passthrough", DPSegmenter()).fit(X)
    for model in (pipeline, FrozenEstimator(pipeline)):
        display = SegmentationDisplay.from_estimator(model, X)
        assert np.abs(display.values - display.fitted).max() < 2
        assert np.abs(CohortDisplay.from_estimator(model, X).image).max() < 3


def test_names_stay_text(step):
    names = ["cost_$_per_$", "_a"]
    X = pd.DataFrame(
        np.c_[step, step], pd.Index(np.arange(1, 201), name=names[0]), names
    )
    model = BlockwiseSegmenter().fit(X, blocks=np.repeat(names, 100))
    ax = plt.figure().subfigures(2)[0].subplots()
    SegmentationDisplay.from_estimator(model, X, ax=ax).figure_.canvas.draw()
    assert ax.get_legend().get_texts()[1].get_text().endswith("_a")
    SegmentationDisplay.from_estimator(model, X).figure_.canvas.draw()
    CohortDisplay.from_estimator(model).figure_.canvas.draw()


def test_logarithmic_axes(step):
    y = np.exp(step)
    model = MarginalLikelihoodSegmenter(2).fit(y)
    ax = plt.subplots(subplot_kw={"yscale": "log"})[1]
    SegmentationDisplay.from_estimator(model, y, ax=ax).figure_.canvas.draw()
    assert 0 < ax.get_ylim()[0] < y.min()
    ax = plt.subplots(subplot_kw={"xscale": "log"})[1]
    SelectionDisplay.from_estimator(
        KinkSelector().fit(step), ax=ax
    ).figure_.canvas.draw()
    ax = plt.subplots(subplot_kw={"xscale": "log"})[1]
    CohortDisplay.from_estimator(
        MixedModelJointSegmenter().fit(step), ax=ax
    ).figure_.canvas.draw()


@pytest.mark.parametrize("refit", ["b", False])
def test_multimetric_search(step, refit):
    scoring = dict.fromkeys("ab", lambda model, X, y=None: model.score(X))
    search = GridSearchCV(
        DPSegmenter(),
        {"n_segments": [1, 2]},
        cv=InterleavedKFold(),
        scoring=scoring,
        refit=refit,
    )
    assert SelectionDisplay.from_estimator(search.fit(step)).best_index == 1


def test_axes_of_pandas_keep_their_dates(step):
    series = pd.Series(step, pd.date_range("2000", periods=200, freq="MS"))
    ax = series.plot()
    SegmentationDisplay.from_estimator(DPSegmenter().fit(series), series, ax=ax)
    ax.figure.canvas.draw()
    assert_allclose(ax.lines[1].get_xydata(), ax.lines[0].get_xydata())
    assert "2003" in " ".join(tick.get_text() for tick in ax.get_xticklabels())


def test_progress_bars_are_imported_only_when_shown():
    code = "import sys, sklearn_changepoint; print('tqdm.auto' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b"False"


def test_intervals_anomalies_and_penalty_path_are_drawn(step):
    def shaded(display, name):
        (found,) = (c for c in display.ax_.collections if c.get_label() == name)
        return [[*path.get_extents().intervalx] for path in found.get_paths()]

    model = DPSegmenter().fit(step)
    for intervals in (True, 0.9, changepoint_table(model, step)):
        display = SegmentationDisplay.from_estimator(model, step, intervals=intervals)
        assert shaded(display, "Interval") == [[99, 100]]
    y = np.r_[step[:130], step[:90]]
    display = SegmentationDisplay.from_estimator(AnomalySegmenter().fit(y), y)
    assert shaded(display, "Anomaly") == [[100, 129]]
    path = model.penalty_path(step, 20, 5000)
    (line,) = SelectionDisplay.from_estimator(path).ax_.lines
    assert line.get_xydata().tolist() == [[20, 2], [path.penalties[0, 0], 1], [5000, 1]]


@pytest.mark.parametrize("is_dated", [False, True])
def test_free_knot_is_drawn_as_a_corner(is_dated):
    x = 10 * np.arange(11)
    index = pd.Timestamp("2020") + pd.to_timedelta(x, "D") if is_dated else x
    y = pd.Series(np.minimum(x, 43.0), index)
    model = DPSegmenter(2, cost=BrokenLine(knots="free")).fit(y)
    line = SegmentationDisplay.from_estimator(model, y).ax_.lines[-1]
    points = line.get_xydata()
    assert_allclose(points[5] - points[0], [43, 43], atol=1e-3)


@pytest.mark.parametrize(("cost", "foot"), [("mean", 4.5), ("trend", 50)])
def test_jump_after_a_gap_is_upright(cost, foot):
    x = np.r_[0:10, 50:60]
    y = x + 100.0 * (x > 10)
    model = DPSegmenter(2, cost=cost).fit(y, positions=x)
    line = SegmentationDisplay.from_estimator(model, y).ax_.lines[1].get_xydata()
    assert_allclose(line[10:12], [[50, foot], [50, model.transform(y)[10]]])


def test_shared_effect_is_taken_out_of_a_station():
    rng = np.random.default_rng(0)
    X = rng.normal(rng.normal(0, 3, (200, 1)), 0.3, (200, 8))
    X[90:, 0] += 1
    display = SegmentationDisplay.from_estimator(MixedModelJointSegmenter().fit(X), X)
    assert display.adjusted
    assert_allclose(np.std(display.values - display.fitted, axis=0), 0.3, rtol=0.25)


def test_one_block_is_drawn_over_its_own_dates(step):
    days = pd.date_range("2020", periods=200)
    y = np.r_[step[::-1], 2 * step]
    y[250] = 90
    model = BlockwiseSegmenter().fit(
        y, blocks=np.repeat(["a", "b"], 200), positions=np.tile(days, 2)
    )
    display = SegmentationDisplay.from_estimator(
        model, y, block="b", intervals=True, band=0.9
    )
    assert np.array_equal(display.x, days) and display.block_edges is None
    assert_allclose(display.values[:, 0], y[200:])
    assert (display.changepoints[0].tolist(), display.outliers[0].tolist()) == (
        [100],
        [50],
    )
    assert display.intervals[0].tolist() == [[99, 100]]
    means = segment_table(model, y, level=0.9).query("block == 'b'")
    assert_allclose(display.band[:, 0], np.repeat(means.upper - means.estimate, 100))
    with pytest.raises(ValueError, match="no block 'c'"):
        SegmentationDisplay.from_estimator(model, y, block="c")
    with pytest.raises(ValueError, match="band takes True"):
        SegmentationDisplay.from_estimator(model, y, band=95)


def test_block_keeps_its_band_and_intervals_in_a_shuffled_table(step):
    days = pd.date_range("2020", periods=200, tz="UTC")
    loud = pd.DataFrame({"host": "z", "kind": 1, "day": days, "y": 100 * step})
    quiet = loud.assign(host="a", y=step)[70:]
    quiet.loc[70, "y"] = np.nan
    data = pd.concat([loud, quiet], ignore_index=True)
    model = BlockwiseSegmenter().fit(data, blocks=["host", "kind"], positions="day")
    means = segment_table(model, data)
    widths = np.repeat(means.upper - means.estimate, [100, 100, 30, 100]).to_numpy()
    shuffled = data.sample(frac=1, random_state=0)
    for intervals in True, *(changepoint_table(model, X) for X in (data, shuffled)):
        inputs = {"band": True, "intervals": intervals}
        whole = SegmentationDisplay.from_estimator(model, shuffled, **inputs)
        assert_allclose(whole.band[:, 0], widths)
        one = SegmentationDisplay.from_estimator(
            model, shuffled, block=("a", 1), **inputs
        )
        assert_allclose(one.band[:, 0], widths[200:])
        assert one.intervals[0].tolist() == [[29, 30]]


@pytest.mark.parametrize("cost", ["trend", "broken_line"])
def test_band_about_a_line_is_near_the_classical_one(cost):
    t = np.arange(2000.0)
    y = np.random.default_rng(0).normal(t / 100)
    model = DPSegmenter(1, cost=cost).fit(y)
    display = SegmentationDisplay.from_estimator(model, y, band=True)
    expected = 1.96 * np.sqrt((1 + ((t - t.mean()) / t.std()) ** 2) / 2000)
    assert_allclose(display.band[:, 0], expected, rtol=0.1)
    assert display.ax_.collections[-1].get_label() == "Confidence band"
