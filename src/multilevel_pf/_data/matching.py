"""Matching the data's columns to those that a model names, in `measure` and in `accumulators`."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._model.diffusion import Diffusion
from .._model.errors import ModelError
from .._model.places import as_key, place_in
from .._support.printing import counted

if TYPE_CHECKING:
    from .series import Series


def _places(model: Diffusion, series: "Series") -> list[int]:
    """Where the data have each of the measure's columns: by name if they can, and else in order."""
    assert (own := model._described.columns) is not None
    # Dose records name each endpoint after its DVID, as in DV_cp.
    places = {name.removeprefix("DV_"): k for k, name in enumerate(series.columns)}
    places |= {name: k for k, name in enumerate(series.columns)}
    width, lacking = series.values.shape[1], [name for name in own.names if name not in places]
    if own.is_named and not lacking:
        return [places[name] for name in own.names]
    if width == len(own.names) and not (own.is_named and len(lacking) < width):
        return list(range(width))
    given = f"the data have {counted(width, 'column')}" + f": {', '.join(series.columns)}" * bool(
        series.columns
    )
    if own.is_named and series.columns:
        where = place_in(model.measure, *as_key(lacking[0]))
        raise ModelError(f"measure names the column {lacking[0]!r}, but {given}; at {where}")
    raise ModelError(
        f"measure gives {counted(len(own.names), 'distribution')}, but {given}; choose the "
        "data's columns, or give a dictionary of distributions by column, at "
        f"{place_in(model.measure)}"
    )


def _for_the_measure(model: Diffusion, series: "Series", is_design: bool) -> "Series":
    """With the measure's columns alone. They keep their order, but exact ones come first."""
    assert (own := model._described.columns) is not None
    try:
        places = dict(zip(own.names, _places(model, series), strict=True))
    except ModelError:
        if not (is_design or np.isnan(series.values).all()):
            raise
        values = np.full((len(series.values), len(own.names)), np.nan)
        return _for_the_measure(model, series._replace(values=values, columns=()), is_design)
    names = (*own.exact, *sorted(places.keys() - own.exact.keys(), key=places.__getitem__))
    order = [places[name] for name in names]
    labels = tuple(series.columns[k] for k in order) if series.columns else names * own.is_named
    return series._replace(
        values=np.ascontiguousarray(series.values[:, order]),
        is_scalar=len(order) == 1 and (series.is_scalar or series.values.shape[1] > 1),
        columns=labels,
        measured=names,
    )


def reset_places(model: Diffusion, series: "Series") -> list[int]:
    """Where the data have each column that an accumulator waits for."""
    in_order = (
        model._described.columns.names
        if model._described.columns
        else range(series.values.shape[1])
    )
    places: dict[object, int] = {name: k for k, name in enumerate(series.labels)}
    places |= {name: k for k, name in enumerate(series.measured)}
    places |= {k: places.get(name, k) for k, name in enumerate(in_order)}
    for column in (each for each in model._reset_columns if each not in places):
        raise ModelError(
            f"accumulators names the column {column!r}, but the data have "
            f"{', '.join(series.labels)}"
        )
    return [places[column] for column in model._reset_columns]


def with_resets(model: Diffusion, series: "Series", is_due: np.ndarray) -> "Series":
    """`is_due` says, for each row and column, whether that column's accumulators are reset."""
    table, bits = series.timetable, is_due[:, reset_places(model, series)]
    bits = bits @ (2 << np.arange(bits.shape[1]))
    leaving = np.flatnonzero(table.gaps[1:] > 0) + 1  # the rows after each distinct time
    resets = table.resets.copy()
    resets[table.first_leg[leaving]] |= np.bitwise_or.reduceat(bits, np.append(0, leaving))[:-1]
    return series._replace(timetable=replace(table, resets=resets))


def matched(model: Diffusion, series: "Series", is_design: bool = False) -> "Series":
    """The values of a design are to be simulated, so it need not have the model's columns."""
    if model.measure is not None:
        series = _for_the_measure(model, series, is_design)
    if not model._reset_columns:
        return series
    is_due = ~np.isnan(series.values)
    if is_design and not is_due.any(axis=0).all():
        is_due |= ~is_due.any(axis=0)
    return with_resets(model, series, is_due)
