"""Summaries of a segmented cohort, and the SEG format."""

import os
import shutil
import uuid
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ._data.positions import Axis
from ._estimator.unwrap import fitted_result
from ._utils.typing import Array

__all__ = ["changepoint_counts", "gain_loss_scores", "write_seg"]


def gain_loss_scores(fitted: Any) -> pd.DataFrame:
    """Score each segment for gains and for losses (Bleakley and Vert 2011, 6.4).

    Parameters
    ----------
    fitted : estimator
        A fitted segmenter, selector or ``BlockwiseSegmenter``, on log ratios. If the
        series have their own change points, the rows are cut at all of them.

    Returns
    -------
    DataFrame
        One row per segment, with its ``block`` if any, ``start``, ``stop``,
        ``first_position`` and ``last_position``. ``gain`` is the mean of the series'
        positive segment means and ``loss`` that of the negative ones; 0 if none.

    Examples
    --------
    >>> from sklearn_changepoint import DPSegmenter
    >>> from sklearn_changepoint.genomics import gain_loss_scores
    >>> X = [[0, 0, 0]] * 3 + [[1, 3, -1]] * 3
    >>> gain_loss_scores(DPSegmenter(2).fit(X))[["start", "gain", "loss"]]
       start  gain  loss
    0      0   0.0   0.0
    1      3   2.0  -1.0
    """
    found = fitted_result(fitted)
    table, axis = found.table, found.axis
    starts = np.unique(table["start"])
    stops = np.r_[starts[1:], axis.n_rows]
    sums, counts = np.zeros((2, 2, len(starts)))
    for rows in found.spans:
        means = np.where(table["n_observed"][rows] > 0, table["mean"][rows], 0.0)
        means = means[np.searchsorted(table["start"][rows], starts, side="right") - 1]
        signed = np.array([means > 0, means < 0])
        sums, counts = sums + signed * means, counts + signed
    gain, loss = sums / np.maximum(counts, 1)
    frame = pd.DataFrame(
        {
            "start": starts,
            "stop": stops,
            "first_position": axis.label(starts),
            "last_position": axis.label(stops - 1),
            "gain": gain,
            "loss": loss,
        }
    )
    if found.blocks is not None:
        index = np.searchsorted(found.blocks.bounds, starts, side="right") - 1
        frame.insert(0, "block", found.blocks.names[index])
    return frame


def changepoint_counts(fitted: Any) -> Array:
    """Count the series that change at each row (Picard et al. 2007, figure 1).

    Parameters
    ----------
    fitted : estimator
        A fitted segmenter, selector or ``BlockwiseSegmenter``.

    Returns
    -------
    ndarray of shape (n_samples,)
        The counts. The first row of a block is not a change.

    Examples
    --------
    >>> from sklearn_changepoint import MixedModelJointSegmenter
    >>> from sklearn_changepoint.genomics import changepoint_counts
    >>> X = [[0, 0, 0], [5, 0, 0], [5, 4, 7], [5, 4, 7]]
    >>> changepoint_counts(MixedModelJointSegmenter(6, random_effect=None).fit(X))
    array([0, 1, 2, 0])
    """
    found = fitted_result(fitted)
    counts = np.bincount(found.table["start"], minlength=found.axis.n_rows)
    counts[found.blocks.bounds[:-1] if found.blocks else 0] = 0
    return counts


def _seg_names(labels: Any, what: str) -> list[str]:
    """Return labels as text that a SEG reader will take for just these labels."""
    names = [
        str(int(label) if isinstance(label, float) and label.is_integer() else label)
        for label in np.asarray(labels).tolist()
    ]
    for name in names:
        if "\t" in name or name.splitlines() != [name] or name[0] in '#"=+-@':
            raise ValueError(
                f"The {what} {name!r} would corrupt a SEG file: it is empty, holds a "
                "tab or a line break, starts with # or a quote, or would be a formula "
                "in a spreadsheet. Rename it."
            )
    if (repeated := pd.Index(names).duplicated()).any():
        raise ValueError(
            f"The {what} {names[repeated.argmax()]!r} occurs twice, so its segments "
            "would overlap. Rename one."
        )
    return names


def _coordinates(
    axis: Axis, table: dict[str, Array], runs: Array
) -> tuple[Array, Array]:
    """Return inclusive coordinates from 1 that do not overlap within a run."""
    positions = axis.positions
    if positions is None:
        return table["start"] + 1, table["stop"]
    if positions.dtype.kind not in "if" or not np.all(
        (positions >= 0) & (positions < 2**62) & (positions % 1 == 0)
    ):
        raise ValueError(
            "SEG coordinates are whole numbers of bases, and the fit's positions are "
            "not. Fit with positions in bases."
        )
    first = positions[table["start"]].astype(np.int64)
    last = positions[table["stop"] - 1].astype(np.int64)
    for rows in np.split(np.arange(len(runs)), np.flatnonzero(np.diff(runs)) + 1):
        # Each end must exceed the one before, even where positions repeat.
        rank = np.arange(len(rows))
        last[rows] = np.maximum.accumulate(np.maximum(last[rows], 1) - rank) + rank
        first[rows] = np.maximum(first[rows], np.r_[0, last[rows][:-1]] + 1)
    return first, last


def _replace_file(path: Any, text: str) -> None:
    """Write beside the target and rename, so that a failure leaves it whole."""
    target = Path(os.path.realpath(os.fsdecode(path)))
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"The folder {target.parent} does not exist. Create it."
        )
    if target.exists() and not target.is_file():
        raise OSError(f"{path} is not a regular file. Give the name of a file.")
    draft = target.with_name(f".{uuid.uuid4().hex}.seg")
    try:
        with draft.open("x", encoding="utf-8", newline="\n") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def write_seg(
    fitted: Any, path: str | os.PathLike[str], *, chromosome: Any = 1
) -> None:
    """Write the segments in the SEG format that IGV and GISTIC read.

    The tab-separated columns are ID, chrom, loc.start, loc.end, num.mark and
    seg.mean. Coordinates are the fit's positions, or else rows counted from 1, and
    are inclusive. A coordinate that is 0, or that the segment before already covers,
    moves up to the next free one. Segments without a value are left out.

    Parameters
    ----------
    fitted : estimator
        A fitted segmenter, selector or ``BlockwiseSegmenter``.
    path : str or path
        The file. If writing fails, an existing one is left as it was.
    chromosome : str or int, default=1
        The name to write if the fit had no blocks.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from sklearn_changepoint import DPSegmenter
    >>> from sklearn_changepoint.genomics import write_seg
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "sample.seg")
    ...     write_seg(DPSegmenter(2).fit([0, 0, 1, 1, 1]), path, chromosome="X")
    ...     print(path.read_text())
    ID  chrom  loc.start  loc.end  num.mark  seg.mean
    0   X      1          2        2         0.0
    0   X      3          5        3         1.0
    """
    found = fitted_result(fitted)
    whole = found.table
    table = {key: column[whole["n_observed"] > 0] for key, column in whole.items()}
    series = _seg_names(found.names, "series name")
    chromosomes = _seg_names(
        found.blocks.names if found.blocks else [chromosome], "chromosome"
    )
    blocks = table.get("block", 0 * table["series"])
    first, last = _coordinates(
        found.axis, table, table["series"] * len(chromosomes) + blocks
    )
    columns = (table["series"], blocks, first, last, table["n_observed"], table["mean"])
    lines = ["ID\tchrom\tloc.start\tloc.end\tnum.mark\tseg.mean\n"] + [
        f"{series[j]}\t{chromosomes[block]}\t{start}\t{end}\t{count}\t{mean!r}\n"
        for j, block, start, end, count, mean in zip(
            *(c.tolist() for c in columns), strict=True
        )
    ]
    _replace_file(path, "".join(lines))
