import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_changepoint import DPSegmenter
from sklearn_changepoint.compose import BlockwiseSegmenter
from sklearn_changepoint.genomics import (
    call_segments,
    changepoint_counts,
    gain_loss_scores,
    write_seg,
)


@pytest.fixture
def cohort():
    X = pd.DataFrame({"a": [1, 1, -2, -2, 3, 3], "b": [3, -1, -1, -1, np.nan, np.nan]})
    model = BlockwiseSegmenter(DPSegmenter(penalty=0.1), per_series=True)
    return model.fit(X, blocks=list("1111XX"), positions=[10, 20, 30, 40, 5, 9])


def test_scores_and_counts(cohort):
    scores = gain_loss_scores(cohort)[["block", "start", "gain", "loss"]]
    assert scores.to_numpy().tolist() == [
        ["1", 0, 2, 0],
        ["1", 1, 1, -1],
        ["1", 2, 0, -1.5],
        ["X", 4, 3, 0],
    ]
    assert changepoint_counts(cohort).tolist() == [0, 1, 1, 0, 0, 0]


def test_seg_file(cohort, tmp_path):
    write_seg(cohort, tmp_path / "out.seg")
    assert (tmp_path / "out.seg").read_text().splitlines() == [
        "ID\tchrom\tloc.start\tloc.end\tnum.mark\tseg.mean",
        "a\t1\t10\t20\t2\t1.0",
        "a\t1\t30\t40\t2\t-2.0",
        "a\tX\t5\t9\t2\t3.0",
        "b\t1\t10\t10\t1\t3.0",
        "b\t1\t20\t40\t3\t-1.0",
    ]


@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(0, 2)), min_size=1, max_size=12)
)
def test_segments_never_overlap(tmp_path, rows):
    values, steps = np.array(rows).T
    model = DPSegmenter(penalty=0.01).fit(
        values, positions=(starts := 1 + np.cumsum(steps))
    )
    write_seg(model, tmp_path / "out.seg", ends=starts + 2)
    seg = pd.read_csv(tmp_path / "out.seg", sep="\t")
    start, end = seg["loc.start"].to_numpy(), seg["loc.end"].to_numpy()
    assert np.all((start <= end) & (start > np.r_[0, end[:-1]]))
    assert start.tolist() == model.to_frame()["first_position"].tolist()
    assert seg["num.mark"].sum() == len(values)


@pytest.mark.parametrize(
    "name", ["a\tb", "a\n", "a\rb", "#a", '"a', "=1+1", "@a", "NA", "null"]
)
def test_bad_names_leave_the_file_alone(tmp_path, name):
    (path := tmp_path / "out.seg").write_text("kept")
    with pytest.raises(ValueError, match="Rename it"):
        write_seg(DPSegmenter().fit(pd.DataFrame({name: [1, 2]})), path)
    assert path.read_text() == "kept"


def test_failed_write_leaves_the_file_alone(cohort, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError("No space left on device")

    (path := tmp_path / "out.seg").write_text("kept")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        write_seg(cohort, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["kept"]


def test_fractional_positions_are_refused(tmp_path):
    with pytest.raises(ValueError, match="whole numbers"):
        write_seg(DPSegmenter().fit([1, 2], positions=[0.5, 1]), tmp_path / "out.seg")


def test_index_that_restarts_in_each_block_gives_the_coordinates(tmp_path):
    y = pd.Series([1, 1, 2, 2], pd.Index([100, 200, 50, 70], name="position"))
    write_seg(BlockwiseSegmenter().fit(y, blocks=[1, 1, 2, 2]), tmp_path / "out.seg")
    seg = pd.read_csv(tmp_path / "out.seg", sep="\t")
    assert seg[["loc.start", "loc.end"]].to_numpy().tolist() == [[100, 200], [50, 70]]


def written(fitted, folder, **options):
    write_seg(fitted, folder / "out.seg", **options)
    return pd.read_csv(folder / "out.seg", sep="\t", dtype={"ID": str, "chrom": str})


def test_calls_merge_the_closest_first_and_within_blocks():
    y, weights = [0, 0.25, 0.3, 1, 1.05, np.nan], [1, 1, 3, 1, 1, 1]
    model = BlockwiseSegmenter(DPSegmenter(penalty=1e-9))
    model.fit(y, blocks=list("aaaabc"), sample_weight=weights)
    calls = call_segments(model, min_jump=0.27)
    assert calls[["segment", "start", "stop", "n_observed"]].to_numpy().tolist() == [
        [0, 0, 1, 1],
        [1, 1, 3, 2],
        [2, 3, 4, 1],
        [3, 4, 5, 1],
        [4, 5, 6, 0],
    ]
    assert_allclose(calls["mean"], [0, 0.2875, 1, 1.05, np.nan])
    assert calls["call"].fillna("").tolist() == ["neutral", *["gain"] * 3, ""]
    pd.testing.assert_frame_equal(
        call_segments(model).drop(columns="call"), model.to_frame()
    )
    with pytest.raises(ValueError, match="below gain"):
        call_segments(model, gain=-1)


def test_calls_of_bins_are_written(tmp_path):
    starts = np.array([1, 101, 301, 401])
    model = DPSegmenter(2).fit([0, 0, -1, -1], positions=starts)
    calls = call_segments(model)
    seg = written(calls, tmp_path, ends=starts + 99, sample_id="tumour")
    assert seg.to_numpy().tolist() == [
        ["tumour", "1", 1, 200, 2, 0],
        ["tumour", "1", 301, 500, 2, -1],
    ]
    assert written(calls[calls["call"] == "loss"], tmp_path)["loc.end"].tolist() == [
        401
    ]
    assert not len(written(calls[calls["call"] == "gain"], tmp_path))
    for options, message in [
        ({"ends": starts[1:]}, "4 rows"),
        ({"ends": starts - 1}, "ends before"),
        ({"sample_id": ["a", "b"]}, "1 series"),
    ]:
        with pytest.raises(ValueError, match=message):
            written(model, tmp_path, **options)


@pytest.mark.parametrize(
    ("index", "message"),
    [
        ([5, 9, 2, 3], "could not serve"),
        ([1, 2, 2, 3], "Two segments begin at position 2"),
    ],
)
def test_wrong_coordinates_are_refused(tmp_path, index, message):
    with pytest.raises(ValueError, match=message):
        written(DPSegmenter(3).fit(pd.Series([1, 5, 9, 9], index)), tmp_path)


def test_named_probes_are_numbered(tmp_path):
    seg = written(DPSegmenter(2).fit(pd.Series([1, 2], ["a", "b"])), tmp_path)
    assert seg["loc.start"].tolist() == [1, 2]


def test_coordinate_too_large_for_igv_is_written_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="IGV"):
        seg = written(DPSegmenter(1).fit([1, 2], positions=[1, 2**31]), tmp_path)
    assert seg["loc.end"].tolist() == [2**31]


def test_names_with_underscores_are_not_numbers(tmp_path):
    table = pd.DataFrame(np.eye(2), columns=["1_12", "11_2"])
    assert written(DPSegmenter(1).fit(table), tmp_path)["ID"].tolist() == [
        "1_12",
        "11_2",
    ]


@pytest.mark.parametrize("names", [["007", "7"], ["a", "a "], ["a", "a"]])
def test_names_that_readers_merge_are_refused(tmp_path, names):
    with pytest.raises(ValueError, match="Rename one"):
        written(DPSegmenter().fit(pd.DataFrame(np.eye(2), columns=names)), tmp_path)


def test_bytes_are_decoded(tmp_path):
    model = BlockwiseSegmenter().fit([1, 2], blocks=np.array([b"chr1", b"chr2"]))
    assert written(model, tmp_path)["chrom"].tolist() == ["chr1", "chr2"]
