"""The penalty for noise that is taken as independent."""

from collections.abc import Sequence

from .._data.scales import positive
from ..costs._searchable import Cost
from .frozen import Calibration


def bic_calibration(costs: Sequence[Cost], penalty_scale: float) -> Calibration:
    """Return the scale and the penalty for independent noise."""
    kind = costs[0]
    scale, unit = kind.scale_for(positive(kind.noise(costs)))
    return Calibration(
        {"scale_": scale, "penalty_": penalty_scale * kind.bic(costs) * unit}
    )
