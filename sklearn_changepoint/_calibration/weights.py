"""The trained weights that ship with the package; ``benchmarks.train`` writes them."""

from importlib.resources import files

import numpy as np

from .._utils.typing import Array

FOLDER = files(__package__)  # the training points this at its own output


def read_weights(name: str, statistics: tuple[str, ...]) -> dict[str, Array]:
    """Return the arrays of a file, which must have been trained on these statistics."""
    with FOLDER.joinpath(name).open("rb") as file:
        arrays = dict(np.load(file))
    names = arrays.pop("names")
    if tuple(names.tolist()) != statistics:
        raise RuntimeError(
            f"The weights in {name} were trained on other statistics. Retrain them "
            "with `python -m benchmarks.train`."
        )
    return {"names": names} | {k: a.astype(np.float64) for k, a in arrays.items()}
