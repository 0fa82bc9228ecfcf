"""The cost ``"waveform"`` beside claspy, on real recordings and on splices of them."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from sklearn_changepoint import DPSegmenter

from .detection import ours
from .labelled import mean_covering, recordings_of
from .measure import print_table, seconds

Recording = tuple[np.ndarray, np.ndarray]


def claspy(X: np.ndarray) -> Any:
    from claspy.segmentation import BinaryClaSPSegmentation

    return np.sort(BinaryClaSPSegmentation(n_jobs=1).fit_predict(X[:, 0]))


def _spliced(parts: list[np.ndarray]) -> Recording:
    return np.concatenate(parts), np.cumsum([len(part) for part in parts])[:-1]


def kinds(recordings: list[Recording]) -> dict[str, list[Recording]]:
    """Return the recordings, and new ones made of their segments."""
    rng = np.random.default_rng(0)
    found: dict[str, list[Recording]] = {"As given": recordings}
    found |= {"One segment": [], "Reordered": [], "Repeated": []}
    for X, true in recordings:
        parts = np.split(X, true)
        found["One segment"].append(_spliced([max(parts, key=len)]))
        if len(parts) > 1:
            shuffled = [parts[k] for k in rng.permutation(len(parts))]
            found["Reordered"].append(_spliced(shuffled))
            # A B A B, with each half of two segments used once.
            first, second = (np.array_split(part, 2) for part in shuffled[:2])
            found["Repeated"].append(
                _spliced([first[0], second[0], first[1], second[1]])
            )
    return found


def _rows() -> Iterator[list[str]]:
    waveform = ours(DPSegmenter(cost="waveform"))
    recordings = recordings_of("waveforms", "series")
    claspy(recordings[0][0])  # compile it
    # The simulator was tuned with an eye on every second recording, from the first.
    for half, some in (("Other", recordings[1::2]), ("Tuning", recordings[::2])):
        for kind, made in kinds(some).items():
            cells = []
            for detect in (waveform, claspy):
                start = time.perf_counter()
                cells += [
                    f"{mean_covering(detect, made):.2f}",
                    seconds(time.perf_counter() - start),
                ]
            yield [half, kind, *cells]
    pumps = recordings_of("pumps", "recording")
    yield ["All", "Pumps", f"{mean_covering(waveform, pumps):.2f}", "", "", ""]


def run() -> None:
    """Print the mean covering and the total time of each."""
    columns = {
        "Half": 6,
        "Kind": 11,
        "Ours": 4,
        "Our time": 8,
        "claspy": 6,
        "Its time": 8,
    }
    print_table(columns, _rows())
