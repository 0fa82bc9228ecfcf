"""The SEG format."""

import io
import os
import re
import shutil
import uuid
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._estimator.unwrap import fitted_result
from .._utils.messages import warn
from .._utils.typing import Array
from ._calls import segment_table

NEEDED = [
    "series",
    "start",
    "stop",
    "first_position",
    "last_position",
    "n_observed",
    "mean",
]
LARGEST_FOR_IGV = 2**31 - 1
NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?\s*", re.I | re.ASCII)


def _text(label: Any) -> str:
    if isinstance(label, bytes):
        return label.decode(errors="backslashreplace")
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def _as_read(name: str) -> Any:
    """Return a name as readers see it: IGV trims it, and CNVkit parses numbers."""
    with suppress(ArithmeticError):
        if NUMBER.fullmatch(name):
            return Decimal(name)
    return name.strip()


def _read_as_missing(names: list[str]) -> list[str]:
    """Return the names that pandas, and so CNVkit, takes for a missing value."""
    lines = io.StringIO("\n".join(["name", *names]))
    column = pd.read_csv(lines, sep="\t", dtype=str)["name"]
    return [names[k] for k in np.flatnonzero(column.isna())]


def _seg_names(labels: Any, what: str) -> Array:
    """Return labels as text that a SEG reader will take for just these labels."""
    names = [_text(label) for label in list(labels)]
    seen: dict[Any, Any] = {}
    for name in names:
        if "\t" in name or name.splitlines() != [name] or name.strip()[:1] in '#"=+-@':
            raise ValueError(
                f"The {what} {name!r} would corrupt a SEG file: it is empty, holds a "
                "tab or a line break, starts with # or a quote, or would be a formula "
                "in a spreadsheet. Rename it."
            )
        if (key := _as_read(name)) in seen:
            raise ValueError(
                f"The {what} {name!r} occurs twice for programs that read SEG, which "
                f"take {seen[key]!r} for the same. Rename one."
            )
        seen[key] = name
    if missing := _read_as_missing(names):
        raise ValueError(
            f"The {what} {missing[0]!r} means a missing value to CNVkit and other "
            "readers, which would drop its segments. Rename it."
        )
    return np.array(names, dtype=object)


def _split_blocks(
    labels: pd.Series, samples: Any, series: Array
) -> tuple[pd.Series, Any, Array]:
    """Take the samples of a long table out of blocks such as (sample, chromosome).

    Return the chromosome of each segment, the samples, and each segment's sample.
    """
    if not len(labels) or not isinstance(labels.iloc[0], tuple):
        return labels, samples, series
    if all(_text(label[0]).startswith("chr") for label in labels):
        raise ValueError(
            "The chromosome must be the last column of blocks, and the sample the "
            'others. Fit with blocks=["sample", "chromosome"].'
        )
    prefixes = [(name,) * (len(samples) > 1) for name in samples]
    keys = [prefixes[j] + label[:-1] for j, label in zip(series, labels, strict=True)]
    series, keys = pd.factorize(np.fromiter(keys, object, len(keys)))
    samples = ["_".join(map(_text, key)) for key in keys]
    return pd.Series([label[-1] for label in labels]), samples, series


def _bases(values: Any, what: str) -> Array:
    values = np.asarray(values)
    if values.dtype.kind not in "iuf" or not np.all(
        (values >= 0) & (values < 2**62) & (np.floor(values) == values)
    ):
        raise ValueError(
            f"SEG coordinates are whole numbers of bases, and {what} are not. Give "
            "them in bases, with none missing."
        )
    return values.astype(np.int64)


def _coordinates(table: pd.DataFrame, ends: Any) -> tuple[Array, Array]:
    """Return the first and the last base of each segment."""
    starts = table["start"].to_numpy()
    stops = table["stop"].to_numpy()
    kind = table.attrs.get("positions")
    if kind is None:  # the table has been through a file, or a join
        rows = table["first_position"].eq(starts) & table["last_position"].eq(stops - 1)
        kind = "rows" if rows.all() else "given"
    if kind != "given":
        if ends is not None:
            raise ValueError(
                "ends needs the rows' first bases too. Fit with positions=."
            )
        if kind == "unsorted":
            raise ValueError(
                "The index of X holds numbers that could not serve as positions. Fit "
                "with positions= in bases, or without the index to write row numbers."
            )
        return starts + 1, stops.copy()
    first, last = (_bases(table[name], "the fit's positions") for name in NEEDED[3:5])
    if np.any(last < first):
        raise ValueError(
            "SEG coordinates rise, and these fall. Fit with positions=, which sorts."
        )
    first, last = np.maximum([first, last], 1)  # SEG has no base 0
    if ends is None:
        return first, last
    ends = _bases(ends, "the ends")
    n_rows = table.attrs.get("n_rows")
    needed = n_rows or stops.max(initial=0)
    if ends.ndim != 1 or len(ends) < needed or len(ends) > (n_rows or np.inf):
        raise ValueError(
            f"ends has shape {ends.shape}, but the fit had {needed} rows. Give the "
            "last base of each row."
        )
    rows = stops - 1
    if order := table.attrs.get("order"):  # the ends are in the caller's order
        rows = np.frombuffer(bytes.fromhex(order), "<i4")[rows]
    if (wrong := ends[rows] < last).any():
        raise ValueError(
            f"Row {rows[wrong][0]} ends before its position, {last[wrong][0]}. "
            "Give ends in the order and the units of the positions."
        )
    return first, ends[rows]


def _separate(first: Array, last: Array, runs: Array) -> None:
    """Where bins overlap, end each segment before the next of its run, in place."""
    rows = np.flatnonzero((runs[1:] == runs[:-1]) & (last[:-1] >= first[1:]))
    last[rows] = first[rows + 1] - 1
    if (is_empty := last < first).any():
        raise ValueError(
            f"Two segments begin at position {first[is_empty][0]}. Fit with "
            "positions=, which keeps the rows at one position together."
        )
    if last.max(initial=0) > LARGEST_FOR_IGV:
        warn(
            f"The coordinate {last.max():,} is beyond 2^31 - 1, which IGV cannot hold. "
            "Count positions within chromosomes, and give those as blocks."
        )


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
    fitted: Any,
    path: str | os.PathLike[str],
    *,
    chromosome: Any = 1,
    ends: Any = None,
    sample_id: Any = None,
) -> None:
    """Write the segments in the SEG format that IGV and GISTIC read.

    The tab-separated columns are ID, chrom, loc.start, loc.end, num.mark and
    seg.mean. Coordinates are the fit's positions, or else rows counted from 1, and
    are inclusive; a position of 0 is written as 1. Where bins overlap, a segment ends
    just before the next begins. Segments without a value are left out.

    For a long table with ``blocks=["sample", "chromosome"]``, the last column of the
    blocks is the chromosome, and the others make the ID.

    The means should be log ratios. IGV and GISTIC take a file with no negative mean
    for linear copy numbers.

    Parameters
    ----------
    fitted : estimator or DataFrame
        A fitted segmenter, selector or ``BlockwiseSegmenter``, or some rows of
        ``call_segments``.
    path : str or path
        The file. If writing fails, an existing one is left as it was.
    chromosome : str or int, default=1
        The name to write if the fit had no blocks.
    ends : array-like of shape (n_samples,), optional
        The last base of each row of ``X``, for bins whose positions are their first.
    sample_id : str or list of str, optional
        The ID of each series, in place of its name.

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
    if isinstance(table := fitted, pd.DataFrame):
        if missing := [name for name in NEEDED if name not in table]:
            raise ValueError(
                f"The table has no column {missing[0]!r}. Give a fitted segmenter, or "
                "what call_segments returned."
            )
        series, samples = pd.factorize(table["series"], use_na_sentinel=False)
    else:
        result = fitted_result(fitted)
        table = segment_table(result)
        series = result.table["series"]
        samples = result.names
    labels = table.get("block", pd.Series([chromosome] * len(table)))
    labels, samples, series = _split_blocks(labels, samples, series)
    if sample_id is not None:
        size = len(samples)
        samples = np.array(sample_id, dtype=object, ndmin=1)
        if samples.shape != (size,):
            raise ValueError(
                f"sample_id has {samples.size} name(s) for {size} series. Give one "
                "for each."
            )
    blocks, chromosomes = pd.factorize(labels, use_na_sentinel=False)
    names = _seg_names(samples, "series name"), _seg_names(chromosomes, "chromosome")
    order = np.lexsort([table["start"], series])
    order = order[table["n_observed"].to_numpy()[order] > 0]
    table, series, blocks = table.iloc[order], series[order], blocks[order]
    first, last = _coordinates(table, ends)
    _separate(first, last, series * len(chromosomes) + blocks)
    columns = [names[0][series], names[1][blocks], first, last]
    columns += [table["n_observed"], table["mean"]]
    rows = zip(*(column.tolist() for column in columns), strict=True)
    header = "ID\tchrom\tloc.start\tloc.end\tnum.mark\tseg.mean\n"
    _replace_file(
        path, header + "".join("\t".join(map(str, row)) + "\n" for row in rows)
    )
