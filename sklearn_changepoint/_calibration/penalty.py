"""The automatic penalty."""

from collections.abc import Callable, Sequence

import numpy as np

from .._data.scales import positive
from .._search.segmentation import Segmentation
from .._utils.typing import Array
from ..costs._searchable import NEGLIGIBLE_INFLATION, Cost
from .frozen import Calibration


def calibrate(
    blocks: Sequence[Cost],
    solve: Callable[[Array, float], list[Segmentation]],
    *,
    correlated: bool = True,
    penalty_scale: float = 1.0,
) -> Calibration:
    """Take the noise from nearby rows, then raise it to the long-run variance.

    Correlated noise makes false changes, whose removal reveals more of that noise,
    so the two steps alternate until the number of segments stops falling.
    """
    kind = type(blocks[0])
    noise, bic = positive(kind.noise(blocks)), kind.bic(blocks)

    def settings(inflation: Array, factor: float = 1.0) -> tuple[Array, float]:
        deviation = noise * np.sqrt(inflation)
        if kind.scale_power:
            return deviation ** (2 / kind.scale_power), factor * bic
        return np.ones(len(noise)), factor * bic * float(np.mean(deviation**2))

    def count(found: list[Segmentation]) -> int:
        return sum(len(part.changepoints) for part in found)

    inflation = np.ones(len(noise))
    found = solve(*settings(inflation)) if correlated else []
    while correlated:
        raised = np.maximum(inflation, kind.inflation(blocks, found, noise))
        if np.max(raised / inflation) <= NEGLIGIBLE_INFLATION:
            break
        inflation, before = raised, count(found)
        if not before:
            break
        found = solve(*settings(inflation))
        if count(found) >= before:
            break
    # The factor comes last, so that it changes the penalty and nothing else.
    final = settings(inflation, penalty_scale)
    if penalty_scale != 1 or not correlated:
        found = solve(*final)
    return Calibration({"scale_": final[0], "penalty_": final[1]}, found)
