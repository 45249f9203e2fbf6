"""Turns the arrays of a .npy, .npz or .mat file into the columns of a sweep table."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from risisac.errors import InputError
from risisac.formats._columns import (
    CODEWORD_COLUMNS,
    Columns,
    column_name,
    has_values,
    listed,
    named_arrays,
    vector_columns,
)
from risisac.formats._pilots import PILOT_COLUMNS
from risisac.model.plan import Plan

SWEEP_COLUMNS = ("sweep", "dwell", "noise_power", "noise_dbm", "time_s", *CODEWORD_COLUMNS)
WRONG_PLAN = "was the table measured with another scene?"

_log = logging.getLogger(__name__)


def sweep_columns(arrays: dict[str, NDArray[Any]], source: str | Path, plan: Plan) -> Columns:
    """Return a row for each sweep, dwell and pilot."""
    named = named_arrays(arrays, source)
    if not has_values(named):
        others = [array.squeeze() for key, array in arrays.items() if array.size > 1 and column_name(key) not in named]
        if len(candidates := [array for array in others if array.dtype.kind == "c"]) == 1:
            named |= named_arrays({"echo": candidates[0]}, source)
        elif len(others) == 1 and not candidates and others[0].ndim == 2 and others[0].shape[1] in (3, 4, 5):
            names = ("power_dbm",) if others[0].shape[1] == 3 else ("i", "q", "noise_power")
            named |= named_arrays(dict(zip(("sweep", "dwell", *names), others[0].T, strict=False)), source)
        else:
            raise InputError(
                f"{source}: needs one complex array of sweeps x {plan.dwells} dwells, an array named echoes or "
                f"power_dbm, or the columns sweep,dwell,i,q, but holds {listed(arrays)}"
            )
    if "dwell" in named and all(array.squeeze().ndim <= 1 for array in named.values()):
        return vector_columns(named, "dwell", source)
    matrix = named.get("echo", np.zeros(0))
    if matrix.ndim == 2 and matrix.shape[1] in (2, 3) and matrix[:, -1].imag.any() and not matrix[:, :-1].imag.any():
        # Real columns before a complex one number the rows; they are not sweeps.
        numbers = dict(zip(("dwell", "sweep"), matrix.real.T[-2::-1], strict=False))
        return vector_columns({**numbers, "echo": matrix[:, -1]}, "dwell", source)
    return _spread({name: array.squeeze() for name, array in named.items()}, source, plan)


def _axes(shape: tuple[int, ...], pilots: int, source: str | Path, plan: Plan) -> str:
    """Return a letter for each axis of the measured values: s for sweeps, d for dwells and p for pilots."""
    lengths = {"d": plan.dwells, "p": pilots}
    orders = ["sdp", "pds", "dps", "spd", "dp", "pd"] * (pilots > 1) + ["sd", "ds", "d"]
    fitting = [
        order
        for order in orders
        if len(order) == len(shape) and all(lengths.get(axis, n) == n for axis, n in zip(order, shape, strict=True))
    ]
    if not fitting:
        has = f"{plan.dwells} dwells" + f" and {pilots} pilot(s)" * (pilots > 1 or len(shape) > 2)
        raise InputError(f"{source}: the array's shape is {shape}, but the plan has {has}; {WRONG_PLAN}")
    if sum(len(set(order) ^ set(fitting[0])) == 0 for order in fitting) > 1:
        words = " x ".join({"s": "sweeps", "d": "dwells", "p": "pilots"}[axis] for axis in fitting[0])
        _log.warning("%s: two axes of the array are equally long; it is taken as %s", source, words)
    return fitting[0]


def _spread(named: dict[str, NDArray[Any]], source: str | Path, plan: Plan) -> Columns:
    """Spread the measured values, and what is given for each sweep, dwell or pilot, into columns."""
    shape = next(named[name].shape for name in ("echo", "power_dbm", "power_mw", "i") if name in named)
    if plan.pilots > 1:  # One frequency beside many pilots is the carrier.
        named = {name: array for name, array in named.items() if name not in PILOT_COLUMNS or array.ndim}
    pilots = next((named[name].size for name in PILOT_COLUMNS if name in named and named[name].ndim == 1), plan.pilots)
    axes = _axes(shape, pilots, source, plan)
    indices = dict(zip(axes, np.indices(shape, float, sparse=True), strict=True))
    values = {name: indices[axis] for name, axis in (("sweep", "s"), ("dwell", "d"), ("pilot", "p")) if axis in axes}
    values.setdefault("sweep", np.zeros(1))
    for name, array in named.items():
        own = "p" if name in PILOT_COLUMNS else "d" if name in ("dwell", *CODEWORD_COLUMNS) else "s"
        spans = (axes, own, axes.replace("p", ""), "")
        span = next((s for s in spans if set(s) <= set(axes) and array.shape == _lengths(shape, axes, s)), None)
        if span is None or (span != axes and name not in (*SWEEP_COLUMNS, *PILOT_COLUMNS)):
            if name not in (*SWEEP_COLUMNS, *PILOT_COLUMNS, "i", "q"):
                continue
            raise InputError(f"{source}: {name} has the shape {array.shape}, which does not go with {shape}")
        values[name] = array.reshape([n if axis in span else 1 for axis, n in zip(axes, shape, strict=True)])
    places = np.broadcast_to(indices.get("s", np.zeros(1)).astype(int), shape).ravel()
    return Columns(source, "sweep", places, {name: np.broadcast_to(v, shape).ravel() for name, v in values.items()})


def _lengths(shape: tuple[int, ...], axes: str, span: str) -> tuple[int, ...]:
    return tuple(shape[axes.index(axis)] for axis in span)
