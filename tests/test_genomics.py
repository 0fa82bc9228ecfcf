import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sklearn_changepoint import DPSegmenter
from sklearn_changepoint.compose import BlockwiseSegmenter
from sklearn_changepoint.genomics import changepoint_counts, gain_loss_scores, write_seg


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
    model = DPSegmenter(penalty=0.01).fit(values, positions=np.cumsum(steps))
    write_seg(model, tmp_path / "out.seg")
    seg = pd.read_csv(tmp_path / "out.seg", sep="\t")
    start, end = seg["loc.start"].to_numpy(), seg["loc.end"].to_numpy()
    assert np.all((start <= end) & (start > np.r_[0, end[:-1]]))
    assert seg["num.mark"].sum() == len(values)


@pytest.mark.parametrize("name", ["a\tb", "a\n", "a\rb", "#a", '"a', "=1+1", "@a"])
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
