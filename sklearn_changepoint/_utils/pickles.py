"""The stored format: plain data with a version, and the migration of older ones.

Version 1 kept a table in ``_fit_state``, and read the live parameters. Version 2 keeps
a calibration and a segmentation, each as a dict that names its type. Version 3 has
several seasons, and gives the calibration a field for what all methods share. Version 4
keeps the parts of a model in records, and leaves each wrapper its own state.
"""

import inspect
import sys
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np
import pandas as pd

VERSION = 4
TYPE = "__type__"  # the key that marks a record
Kind = TypeVar("Kind", bound=type)


_RECORDS: dict[str, Any] = {}


def stored(kind: Kind) -> Kind:
    """Let pickles hold a dataclass by its name alone, so that its module may move."""
    _RECORDS[kind.__name__] = kind
    return kind


def flatten(value: Any) -> Any:
    """Turn those records into dicts, within any dicts and tuples."""
    if _RECORDS.get(name := type(value).__name__) is type(value):
        names = [each.name for each in fields(value) if each.init]
        return {TYPE: name} | {key: flatten(getattr(value, key)) for key in names}
    if type(value) is tuple:
        return tuple(map(flatten, value))
    if type(value) is dict:
        return {key: flatten(item) for key, item in value.items()}
    return value


def restore(value: Any) -> Any:
    """Undo ``flatten``."""
    if type(value) is tuple:
        return tuple(map(restore, value))
    if type(value) is not dict:
        return value
    items = {key: restore(item) for key, item in value.items()}
    return _RECORDS[items.pop(TYPE)](**items) if TYPE in items else items


def stored_state(state: Mapping[str, Any]) -> dict[str, Any]:
    """Return what a pickle holds of an estimator's attributes."""
    return flatten(dict(state)) | {"_version": VERSION}


def _version_of(state: dict[str, Any], kind: type) -> int:
    """Take the version out of a stored state, and refuse one from the future."""
    if (version := state.pop("_version", 1)) > VERSION:
        raise ValueError(
            f"This {kind.__name__} was stored in format {version}, and this release "
            f"reads formats up to {VERSION}. Upgrade sklearn-changepoint."
        )
    return version


def estimator_state(state: dict[str, Any], kind: type) -> dict[str, Any]:
    """Return the attributes of an estimator of some ``kind``, from any version."""
    version = _version_of(state := dict(state), kind)
    _add_new_parameters(state, kind)
    steps = _from_version_1, _from_version_2, _from_version_3
    for step in steps[version - 1 :]:
        state = step(state, kind)
    return restore(state)


def cost_state(state: dict[str, Any], kind: type) -> dict[str, Any]:
    """Return the attributes of a cost. Before version 4 it held all that it derived."""
    version = _version_of(state := dict(state), kind)
    _add_new_parameters(state, kind)
    if version < 4 and "signal" in state:
        # A signal of version 2 lacks its sizes, which a new one computes.
        state["_fitted_to"] = flatten(state.pop("signal")), state.pop("chosen")
        kept = {*inspect.signature(kind).parameters, "n_parameters", "_fitted_to"}
        state = {k: v for k, v in state.items() if k in kept | {"min_segment_length"}}
    return restore(state)


def _from_version_3(state: dict[str, Any], kind: type) -> dict[str, Any]:
    """Its calibrations lack the field that switches on certain changes, and so stay."""
    if "best_estimator_" in state:
        best = vars(state["best_estimator_"])
        state |= {key: best[key] for key in ("calibration_", "_params", "_units")}
    elif old := state.get("calibration_"):
        state["calibration_"] = _calibration_4(old)
        state["_params"] = old["params"]
        state["_units"] = old["units"]
        if old.get("of_blocks") or old.get("is_batch"):  # for the wrapper to take
            alone = {k: _calibration_4(v) for k, v in old["of_blocks"].items()}
            state["_in_wrapper"] = alone, old.get("is_batch", False)
    if "blocks_" in state:
        _keep_groups(state)
    if old := state.pop("segmentation_", None):
        state["_segmentation"] = _segmentation_4(old, _innermost(state))
        state["ignored_cells_"] = np.empty((0, 2), np.intp)
        if old["is_shared"]:
            state["fixed_changes_"] = np.empty(0, np.intp)
    return state


def _calibration_4(old: dict[str, Any]) -> dict[str, Any]:
    settings = dict(old["settings"])
    if old["attributes"].get("cost_name_"):
        # So that ``predict`` still agrees with the ``labels_`` of a fit with min_jump.
        settings["keeps_large_jumps"] = False
    if old.get("min_length"):
        settings["min_length"] = old["min_length"]
    if old.get("without_selector"):
        settings["unaided"] = _calibration_4(old["without_selector"])
    kept = TYPE, "attributes", "outlier_rule", "seasons", "density"
    return {key: old[key] for key in kept} | {"settings": settings}


def _keep_groups(state: dict[str, Any]) -> None:
    """Move into a ``BlockwiseSegmenter`` the calibrations that its segmenters held."""
    members = state.pop("_batches_", None) or [
        (np.array([j]), each) for j, each in enumerate(state["estimators_"])
    ]
    groups = []
    for columns, member in members:
        of_blocks, is_batch = vars(member).get("_in_wrapper", ({}, False))
        calibration = vars(member).get("calibration_")
        fields = {"of_blocks": of_blocks, "is_batch": is_batch}
        groups.append(
            {TYPE: "Group", "columns": columns, "calibration": calibration, **fields}
        )
    state["_groups"] = tuple(groups)
    first = members[0][1]
    params = first.get_params(deep=False) | vars(first).get("_params", {})
    state["_segmenter"] = type(first)(**params)


def _innermost(state: dict[str, Any]) -> dict[str, Any]:
    """Return the parameters of the fit, for the segmenter within any wrappers."""
    for key in ("best_estimator_", "_segmenter", "estimator"):
        if state.get(key) is not None:
            return _innermost(vars(state[key]))
    return state | state.get("_params", {})


def _segmentation_4(old: dict[str, Any], params: dict[str, Any]) -> dict[str, Any]:
    """Turn the table's hidden columns, and some of the attributes, into records."""
    table, attributes = dict(old["table"]), dict(old["attributes"])
    zeros = np.zeros(len(table["mean"]))
    weights = table.get("_weight", zeros)
    new = {
        "table": {k: v for k, v in table.items() if k[0] != "_" and k != "block"},
        "weights": np.where(weights > 0, weights, table["n_observed"]),
        "is_pooled": attributes.pop("n_segments_", None) is not None
        and bool(params.get("pooled") and not old["blocks"]),
        "periods": tuple(attributes.pop("periods_", ())),
    }

    def record(kind: str, *values: Any) -> dict[str, Any]:
        return flatten(_RECORDS[kind](*values))

    if "_slopes" in table:
        new["regressions"] = record("Regressions", table["_level"], table["_slopes"])
    elif "_level" in table:
        new["lines"] = record("Lines", table["_level"], table["slope"])
    if "_knot_back" in table:
        new["knots"] = record("Knots", table["_knot_back"], table["_knot_share"])
    if "_coef" in table:
        new["effects"] = record("Effects", table.get("_offset", zeros), table["_coef"])
    if "anomalous" in table:
        extent = table.get("_extent", table["stop"] - table["start"])
        means = table.get("_own_mean", table["mean"])
        new["anomalies"] = record("Anomalies", table["anomalous"], extent, means)
    if (values := attributes.pop("random_effects_", None)) is not None:
        errors = attributes.pop("random_effects_error_", np.nan * values)
        labels = params["series_groups"]
        groups = pd.factorize(np.ravel(labels), sort=True)[0]
        kind = params["random_effect"]
        new["random_effects"] = record("RandomEffects", kind, values, errors, groups)
    new["seasons"] = tuple(
        record("SeasonalEffects", table[name], *table[f"_shape{name[-1]}"].T, zeros)
        for name in sorted(table)
        if name.startswith("_season")
    )
    renamed = {"_turn": "turn", "_links": "links", "_given": "conditional_std"}
    new["for_scoring"] = {renamed[k]: v for k, v in table.items() if k in renamed}
    return old | new | {"attributes": attributes}


def _from_version_2(state: dict[str, Any], kind: type) -> dict[str, Any]:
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
    settings.pop("doubt", None)
    return old | {
        "outlier_rule": rule and rule | {TYPE: "OutlierRule"},
        "seasons": (season | {TYPE: "Season"},) if season else (),
        "min_length": settings.pop("length", None),
        "of_blocks": {label: _calibration_3(each) for label, each in alone.items()},
        "without_selector": unaided and _calibration_3(unaided),
        "density": settings.pop("density", None),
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
    old = state.pop("_fit_state", None)
    if kind.__name__ == "SegmentAgglomeration" and "labels_" in state:
        state["weights_"] = None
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
        for block, fitted in enumerate(by_block):
            coef[series, block] = fitted.get("coef_", 0.0)
            if np.ndim(fitted.get("random_effects_")) == 1:
                offset[series, block] = fitted["random_effects_"]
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
