"""The stored format: plain data with a version, and the migration of older ones.

Version 1 kept a table in ``_fit_state``, and read the live parameters. Version 2 keeps
``calibration_`` and ``segmentation_``, each as a dict that names its type. Version 3
has several seasons, and gives the calibration a field for what all methods share.
Version 4 has fixed changes, and tells outliers from the cells that a search ignores.
"""

import inspect
import sys
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

VERSION = 4
TYPE = "__type__"  # the key that marks a record


def flatten(value: Any, records: Mapping[str, type]) -> Any:
    """Turn records into dicts, so that no pickle depends on where they are defined."""
    if type(value) in records.values():
        state = {each.name: getattr(value, each.name) for each in fields(value)}
        return {TYPE: type(value).__name__} | flatten(state, records)
    if type(value) is tuple and value and type(value[0]) in records.values():
        return tuple(flatten(item, records) for item in value)
    if type(value) is dict and any(_may_hold_records(v) for v in value.values()):
        return {key: flatten(item, records) for key, item in value.items()}
    return value


def _may_hold_records(value: Any) -> bool:
    return type(value) in (dict, tuple) or hasattr(value, "__dataclass_fields__")


def restore(value: Any, records: Mapping[str, type]) -> Any:
    """Undo ``flatten``."""
    if type(value) is tuple and value and type(value[0]) is dict:
        return tuple(restore(item, records) for item in value)
    if type(value) is not dict or not (
        TYPE in value or any(type(item) is dict for item in value.values())
    ):
        return value
    items = {key: restore(item, records) for key, item in value.items()}
    return records[items.pop(TYPE)](**items) if TYPE in items else items


def upgrade(state: dict[str, Any], kind: type) -> dict[str, Any]:
    """Return an estimator's stored state in the present version."""
    state = dict(state)
    version = state.pop("_version", 1)
    if version > VERSION:
        raise ValueError(
            f"This {kind.__name__} was stored in format {version}, and this release "
            f"reads formats up to {VERSION}. Upgrade sklearn-changepoint."
        )
    if version == 1:
        state = _from_version_1(state, kind)
    if version < 3:
        state = _from_version_2(state, kind)
    return _from_version_3(state, kind) if version < 4 else state


def _from_version_3(state: dict[str, Any], kind: type) -> dict[str, Any]:
    """Its calibrations lack the fields that switch on certain changes, and so stay."""
    _add_new_parameters(state, kind)
    if "cost_name_" in state and "segmentation_" in state:
        state["fixed_changes_"] = np.empty(0, np.intp)
        state["ignored_cells_"] = np.empty((0, 2), np.intp)
    return state


def _from_version_2(state: dict[str, Any], kind: type) -> dict[str, Any]:
    _add_new_parameters(state, kind)
    if type(state.get("calibration_")) is dict:
        state["calibration_"] = _calibration_3(state["calibration_"])
    if "segmentation_" in state:
        state["periods_"] = [float(state["period_"])] if state["period_"] else []
        state["segmentation_"] = _segmentation_3(state["segmentation_"])
    if "cost_name_" in state:
        state["candidates_"] = None
    return state


def _calibration_3(old: dict[str, Any]) -> dict[str, Any]:
    settings = dict(old["settings"])
    rule = settings.pop("wild", None)
    season = settings.pop("cycle", None)
    unaided = settings.pop("unaided", None)
    alone = settings.pop("alone", {})
    return old | {
        "outlier_rule": rule and rule | {TYPE: "OutlierRule"},
        "seasons": (season | {TYPE: "Season"},) if season else (),
        "min_length": settings.pop("length", None),
        "of_blocks": {label: _calibration_3(each) for label, each in alone.items()},
        "without_selector": unaided and _calibration_3(unaided),
        "density": settings.pop("density", None),
        "warning": settings.pop("doubt", None),
        "settings": settings,
    }


def _segmentation_3(old: dict[str, Any]) -> dict[str, Any]:
    table = dict(old["table"])
    if "_cycle" in table:
        length, step = table.pop("_length"), table.pop("_step")
        table["_season0"] = np.fromiter(table.pop("_cycle"), object)
        table["_shape0"] = np.column_stack([length, step, np.rint(length), 0 * step])
    new = old | {"table": table}
    new["scored_by"] = new.pop("law")
    return new


def _add_new_parameters(state: dict[str, Any], kind: type) -> None:
    for name, parameter in inspect.signature(kind).parameters.items():
        if parameter.default is not parameter.empty:
            state.setdefault(name, parameter.default)


# What version 1 calibrated, as opposed to what it found.
_CALIBRATED = (
    "scale_", "penalty_", "prior_", "alpha_", "noise_std_", "random_effect_std_",
    "complexity_",
)  # fmt: skip


def _from_version_1(state: dict[str, Any], kind: type) -> dict[str, Any]:
    _add_new_parameters(state, kind)
    old = state.pop("_fit_state", None)
    calibrated = {name: state[name] for name in _CALIBRATED if name in state}
    if not hasattr(kind, "predict") or not (old or calibrated):
        return state
    frozen = set(inspect.signature(kind).parameters) - {
        "n_jobs",
        "verbose",
        "estimator",
    }
    state["calibration_"] = {
        TYPE: "Calibration",
        "attributes": calibrated,
        "settings": {"variances_of_blocks": old is None},
        "params": {name: state[name] for name in frozen if name in state},
        "units": {TYPE: "Units", "n_covariates": old["n_covariates"] if old else 0},
    }
    if "cost" in frozen and "penalty" in frozen:
        cost = state["cost"] if isinstance(state["cost"], str) else None
        state |= {"cost_name_": cost, "cost_params_": {}}
    if "best_estimator_" in state:
        state["calibration_"] = state["best_estimator_"].calibration_
    for part in state.get("estimators_", ()):
        if hasattr(part, "n_errors"):  # it chooses again in each predict
            part.n_errors = 0.0
    if old:
        state["segmentation_"] = _segmentation(old, state)
        state |= {
            "outlier_cells_": np.empty((0, 2), np.intp),
            "noise_model_": None,
            "period_": None,
        }
    return state


def _scoring_cost(state: dict[str, Any]) -> str:
    """Return the name of the cost by which version 1 scored an estimator."""
    for inner in (
        state.get("best_estimator_"),
        *state.get("estimators_", [])[:1],
        state.get("estimator"),
    ):
        if inner is not None:
            return _scoring_cost(vars(inner))
    if "prior" in state and not callable(prior := state["prior"]):
        return "poisson" if hasattr(prior, "rate") or prior == "pois-p" else "meanvar"
    return state["cost"] if state.get("cost") in ("meanvar", "poisson") else "mean"


def _segmentation(old: dict[str, Any], state: dict[str, Any]) -> dict[str, Any]:
    table, n_series = dict(old["table"]), len(old["names"])
    if "first_value" in table:
        table["_level"] = table["first_value"]
    if "intercept" in table:
        slopes = [table[f"coef_{k}"] for k in range(old["n_covariates"])]
        table |= {"_level": table["intercept"], "_slopes": np.column_stack(slopes)}
    # effects[estimator][block], with one estimator for all series or one for each.
    effects = old.get("effects", [[state]])
    q = old["n_covariates"]
    coef = np.zeros((n_series, len(effects[0]), q))
    offset = np.zeros(coef.shape[:2])
    for j, by_block in enumerate(effects):
        series = slice(None) if len(effects) == 1 else slice(j, j + 1)
        for block, found in enumerate(by_block):
            coef[series, block] = found.get("coef_", 0.0)
            if np.ndim(found.get("random_effects_")) == 1:
                offset[series, block] = found["random_effects_"]
    cells = table["series"], table.get("block", 0)
    table |= {"_coef": coef[cells], "_offset": offset[cells]}
    blocks = None
    if "blocks_" in state:
        blocks = {
            TYPE: "Blocks",
            "names": state["blocks_"],
            "bounds": state["block_bounds_"],
        }
    return {
        TYPE: "Segmentation",
        "table": table,
        "axis": {TYPE: "Axis", **old["axis"]},
        "names": old["names"],
        "cost": state["cost_"],
        "residual_scale": old["residual_scale"],
        "law": _scoring_cost(state),
        "is_shared": not isinstance(state["changepoints_"], list),
        "blocks": blocks,
        "outliers": None,
        "attributes": {
            name: state[name]
            for name in ("n_segments_", "random_effects_")
            if name in state
        },
    }


def keep_importable(package: str, moved: Mapping[str, Any]) -> None:
    """Let old pickles find the classes of modules that have moved."""
    for name, module in moved.items():
        sys.modules[f"{package}.{name}"] = module
