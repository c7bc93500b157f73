"""The layout of NONMEM and rxode2: a row for each dose and each observation.

The items mean what NONMEM's reference manual says. One that would change a record's meaning in a
way that is not supported is refused.
"""

from collections.abc import Mapping, Sequence
from datetime import timedelta

import numpy as np

from ..._model.arguments import OCCASION
from ..._model.doses import ITEMS, compartment_code
from ..._support.checks import attribute_name
from ..dates import to_hours
from ..dosing import faults_of
from ..names import fold
from ..tables import Need
from . import columns
from .cells import is_missing, is_number, quoted
from .classic import translate
from .doses import Records
from .notes import Note, doubt, remark
from .table import Table

_MOST_COMPARTMENTS = 200
_UNSUPPORTED = {
    "CONT": "continues a record on the next row, which is not supported; join the rows",
    "L2": "groups observations with correlated errors, which is not supported",
    **dict.fromkeys(("DAT1", "DAT2", "DAT3"), "is not supported; give DATE like 2024-01-31"),
}
_ITEMS = (
    "EVID",
    "MDV",
    "AMT",
    "CMT",
    "RATE",
    "DUR",
    "TINF",
    "ADDL",
    "II",
    "SS",
    "DVID",
    "DATE",
    "C",
)
# Blank is 0 for these, and a model must read any that is set on an observation.
_FLAGS = ("CENS", "BLQ", "BQL", "BLOQ", "IGNORE", "EXCL", "EXCLUDE")


class DoseTable:
    """`records` has every row of `table`, which lacks those that are commented out."""

    def __init__(self, table: Table, unit: str | None, time: str | None, value: str | None) -> None:
        self.table = table = _without_comments(table.without_empty_rows())
        self.unit = self._find("ID") if unit is None else table.find(unit)
        self.time, self._value = table.find(time or "TIME"), table.find(value or "DV")
        units = columns.rows_by_unit(table, self.unit)
        self.units = {name or "1": rows for name, rows in units.items()}
        for name, problem in _UNSUPPORTED.items():
            if (index := self._find(name)) is not None:
                cells = table.column(index)
                self._refuse([not (is_missing(c) or _is_zero(c)) for c in cells], name, problem)
        items, (times, is_clock) = self._items(), self._times()
        translate(items, times, self.units.values(), self._refuse)
        is_observation = self._observations(items)
        for fault in faults_of(items):
            self._refuse(*fault)
        column, self.labels = self._columns(is_observation)
        values = self._values(np.isin(items["EVID"], (1, 4)), is_observation)
        items["EVID"][items["EVID"] == 2] = 0
        self.records = self._on_one_clock(
            Records(
                times,
                column,
                values,
                np.column_stack([items[name] for name in ITEMS]),
                np.full(len(times), np.nan),
            ),
            is_clock,
        )

    def _find(self, name: str) -> int | None:
        is_there = fold(name) in map(fold, self.table.names)
        return self.table.find(fold(name)) if is_there else None

    def _item(self, name: str, blank: float = 0.0, rows: np.ndarray | None = None) -> np.ndarray:
        """Only the cells of `rows` are read, if that mask is given."""
        values, index = np.full(len(self.table.rows), np.nan), self._find(name)
        if index is not None:
            own = slice(None) if rows is None else rows
            table = self.table if rows is None else self.table.only(rows)
            values[own] = columns.numbers(table, index, may_be_missing=True)
        return np.where(np.isnan(values), blank, values)

    def _refuse(self, is_bad: Sequence[bool] | np.ndarray, name: str, problem: str) -> None:
        for position in np.flatnonzero(is_bad)[:1]:
            raise self.table.bad_cell(position, self.table.find(fold(name)), problem)

    def _items(self) -> dict[str, np.ndarray]:
        """The `ITEMS`. A blank EVID marks a dose if the row has an AMT, or asks for a steady
        state."""
        amounts, evid, steady = (
            self._item("AMT", np.nan),
            self._item("EVID", np.nan),
            self._item("SS"),
        )
        evid = np.where(np.isnan(evid), (amounts > 0) | (steady > 0), evid)
        is_known = np.isin(evid, range(5)) | ((evid >= 100) & (evid < 10**7) & (evid % 1 == 0))
        self._refuse(~is_known, "EVID", "is not supported; use 0 to 4")
        is_dose = ~np.isin(evid, (0, 2, 3))
        self._refuse(~is_dose & (amounts > 0), "AMT", "is an amount, but EVID marks no dose")
        self._refuse(
            is_dose & np.isnan(amounts) & (steady == 0), "EVID", "marks a dose, but there is no AMT"
        )
        items = {
            "AMT": np.nan_to_num(amounts),
            "EVID": evid,
            "SS": steady,
            "ADDL": self._item("ADDL"),
        }
        items |= {"CMT": self._compartments(is_dose), "II": np.zeros(len(evid))}
        is_repeated = (
            (items["ADDL"] > 0) | (steady > 0) | ((evid >= 100) & np.isin(evid % 100, (10, 20)))
        )
        if (index := self._find("II")) is not None:
            is_repeated &= [not is_missing(cell) for cell in self.table.column(index)]
            items["II"][is_repeated] = columns.hours(self.table.only(is_repeated), index)
        return items | self._infusions(is_dose, items["AMT"])

    def _observations(self, items: dict[str, np.ndarray]) -> np.ndarray:
        mdv = self._item("MDV", np.nan)
        self._refuse(~np.isin(mdv, (0, 1)) & ~np.isnan(mdv), "MDV", "is not 0 or 1")
        problem = "marks an observation on a row that is a dose, or has EVID 2; give it its own row"
        self._refuse((items["EVID"] != 0) & (mdv == 0), "MDV", problem)
        return (items["EVID"] == 0) & (mdv != 1)

    def _values(self, is_dose: np.ndarray, is_observation: np.ndarray) -> np.ndarray:
        table, values = self.table, np.zeros(len(is_dose))
        values[is_observation] = columns.numbers(
            table.only(is_observation), self._value, may_be_missing=True
        )
        if self._find("EVID") is None and self._find("MDV") is None:
            for row in table.only(is_dose).rows:
                if is_number(cell := row.cells[self._value]) and not _is_zero(cell):
                    text = f"row {row.number} has an AMT, so it is a dose and its DV is not used; "
                    table.notes.append(doubt(text + "give an observation a row of its own"))
                    break
        return values

    def _times(self) -> tuple[np.ndarray, bool]:
        """And whether they were given as a clock's."""
        table, date = self.table, self._find("DATE")
        cells = table.column(self.time)
        is_clock = any(to_hours(cell) is not None for cell in cells)
        if is_clock and date != self.time:
            times = columns.hours(table, self.time)
            times += 0.0 if date is None else 24 * columns.times(table, date).values
        elif (own := columns.times(table, self.time)).dates is not None:
            times = np.array([(each - own.dates[0]) / timedelta(hours=1) for each in own.dates])
            is_clock = True
        else:
            times = own.values
            if date not in (None, self.time):
                text = "DATE is not used, since TIME holds numbers; if those are hours of the "
                table.notes.append(doubt(text + "day, write them like 08:30"))
        if is_clock:
            table.notes.append(Note("time is in hours since each unit's first record, as is II"))
        return times, is_clock

    def _on_one_clock(self, own: Records, is_clock: bool) -> Records:
        """A clock may start again at a reset, or at a new occasion, which then counts as one."""
        table, times, evid, index = self.table, own.times, own.item("EVID"), self._find(OCCASION)
        occasions = np.array([""] * len(times) if index is None else table.column(index))
        restarts = []
        for name, rows in self.units.items():
            times[rows] -= is_clock * times[rows[0]]
            for position in np.flatnonzero(np.diff(times[rows]) < 0).tolist():
                before, row = rows[position : position + 2]
                if evid[row] < 3 and (
                    occasions[before] == occasions[row] or is_missing(occasions[row])
                ):
                    problem = (
                        f"is earlier than the time in row {table.rows[before].number}, of unit "
                        f"{quoted(name)}; sort the rows, or mark a new occasion by EVID 3 or 4, "
                        "or by OCC"
                    )
                    raise table.bad_cell(row, self.time, problem)
                times[rows[position + 1 :]] += times[before] - min(times[row], 0.0)
                times[row] = max(times[row], times[before])
                own.restarts[row] = times[before] if evid[row] < 3 else np.nan
                restarts.append(row)
        if restarts:
            text = (
                f"the clock starts again in row {table.rows[restarts[0]].number}: the state is "
                "reset at each such row, and later times count on from the row before"
            )
            table.notes.append(Note(text, is_guess=bool((evid[restarts] < 3).any())))
        return own

    def _columns(self, is_observation: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
        """The column of y that each row fills, from 1; and the columns' names."""
        table = self.table.only(is_observation)
        name = "DVID" if self._find("DVID") is not None else "CMT"
        label, index = table.names[self._value].upper(), self._find(name)
        cells = [] if index is None else table.column(index)
        kinds = [float(c) if c.replace(".", "", 1).isdecimal() else c.casefold() for c in cells]
        found = sorted(
            {k for k in kinds if not is_missing(str(k))}, key=lambda k: (type(k) is str, k)
        )
        column, shown = is_observation.astype(int), [str(k).removesuffix(".0") for k in found]
        if len(found) < 2:
            return column, (label,)
        for position in (k for k, cell in enumerate(cells) if is_missing(cell)):
            raise table.bad_cell(
                position, index or 0, "does not say what kind of observation it is"
            )
        if name == "CMT" or found != list(range(1, len(found) + 1)):
            text = f"the columns of y are, in order, the observations with {name} "
            table.notes.append(doubt(text + f"{', '.join(shown)}; a DVID of 1, 2, ... says so"))
        places = {kind: place for place, kind in enumerate(found, start=1)}
        column[is_observation] = [places[kind] for kind in kinds]
        return column, tuple(f"{label}_{each}" for each in shown)

    def _compartments(self, is_dose: np.ndarray) -> np.ndarray:
        """0 or blank is the default, which is the first."""
        if (index := self._find("CMT")) is not None:
            is_off = [cell.startswith("-") and is_number(cell) for cell in self.table.column(index)]
            self._refuse(is_off, "CMT", "turns a compartment off, which is not supported")
        cells = [] if index is None else self.table.column(index)
        names = {
            k: cell
            for k, cell in enumerate(cells)
            if is_dose[k] and not (is_number(cell) or is_missing(cell))
        }
        own = self._item("CMT", rows=is_dose & ~np.isin(range(len(is_dose)), list(names)))
        problem = f"is not a compartment's number, from 1 to {_MOST_COMPARTMENTS}"
        self._refuse((own % 1 != 0) | (own > _MOST_COMPARTMENTS), "CMT", problem)
        own = np.maximum(own, 1)
        own[list(names)] = list(map(compartment_code, names.values()))
        return own

    def _infusions(self, is_dose: np.ndarray, amounts: np.ndarray) -> dict[str, np.ndarray]:
        rates, lengths = self._item("RATE"), np.zeros(len(amounts))
        for name in ("DUR", "TINF"):
            own = self._item(name, rows=is_dose)
            self._refuse(own < 0, name, "is a negative duration")
            differs = (rates > 0) & (own > 0) & ~np.isclose(own * rates, amounts, rtol=1e-3, atol=0)
            self._refuse(differs, name, "is not AMT / RATE; give only one of the two")
            lengths = np.where((rates == 0) & (own > 0), own, lengths)
        return {"RATE": rates, "DUR": lengths}

    def rates(self) -> dict[str, int]:
        """The names that infusions have on p, each with its compartment, or 0 for all."""
        own = self.records
        is_infused = own.is_dose & ~own.is_bolus
        if (
            all(self._find(name) is None for name in ("RATE", "DUR", "TINF"))
            and not is_infused.any()
        ):
            return {}
        last = int(own.item("CMT").max()) * (
            self._find("CMT") is not None or own.item("CMT").max() > 1
        )
        return {"RATE": 0} | {f"RATE_{cmt}": cmt for cmt in range(1, last + 1)}

    def covariates(
        self, asked: Sequence[str], units: Mapping[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """Each one's cells, by its name in capitals: those `asked` for, or else all that can be."""
        table, found = self.table, {}
        items = {self.unit, self.time, self._value, *map(self._find, (*_ITEMS, *_UNSUPPORTED))}
        chosen = {table.find(name) for name in asked}
        for index in range(len(table.names)):
            name = table.names[index].upper()
            is_wanted = index in chosen or name in _FLAGS or not asked
            if index in items or table.is_row_labels(index) or not is_wanted:
                continue
            if name in found:
                raise ValueError(f"two columns are named {quoted(name)}")
            try:
                found[name] = self._covariate(name, index, units)
            except ValueError as error:
                if index in chosen or name in _FLAGS:
                    raise
                note = doubt if columns.holds_numbers(table, index) else remark
                table.notes.append(note(f"column {table.listing([index])} is left out: {error}"))
        return found

    def _covariate(self, name: str, index: int, units: Mapping[str, np.ndarray]) -> np.ndarray:
        attribute_name("column", name)
        values = columns.numbers(self.table, index, may_be_missing=True)
        if name in _FLAGS:
            return np.nan_to_num(values)
        for unit, rows in units.items():
            if np.isnan(values[rows]).all():
                raise ValueError(f"unit {quoted(unit)} has no value of {name}; fill one in")
        return values

    def needs(self, covariates: Mapping[str, np.ndarray]) -> tuple[Need, ...]:
        """What a model must read, or else misread these records."""
        own, needs = self.records, list[Need]()
        infused = np.unique(own.item("CMT")[own.is_dose & ~own.is_bolus]).astype(int).tolist()
        for cmt in infused:
            names = ("RATE",) * (len(infused) == 1) + (f"RATE_{cmt}",)
            text = f"the data have infusions, but the model never reads p.{names[0]}, so they "
            needs.append((names, False, text + "deliver nothing; add it to the drift"))
        if len(np.unique(own.item("CMT")[own.is_bolus])) > 1:
            text = "the data have doses into several compartments, but the model never reads "
            needs.append((("CMT",), False, text + "p.CMT; have on_event choose by it"))
        for name in _FLAGS:
            if name in covariates and covariates[name][own.column > 0].any():
                text = f"{name} marks some observations, but the model never reads p.{name}, so "
                text += "they count as ordinary; have log_density choose by it, or set MDV to 1"
                needs.append(((name,), True, text))
        if "LIMIT" in covariates and "CENS" in covariates:
            is_censored = (own.column > 0) & (covariates["CENS"] != 0)
            has_limit = ~np.isnan(covariates["LIMIT"])
            if (is_censored & has_limit).any():
                problem = "is blank, so an earlier row's would hold; give every censored row one"
                self._refuse(is_censored & ~has_limit, "LIMIT", problem)
                text = "censored observations have a LIMIT, but the model never reads p.LIMIT"
                needs.append((("LIMIT",), True, text))
        return tuple(needs)


def _is_zero(cell: str) -> bool:
    return is_number(cell) and not cell.strip("+-0.,")


def _without_comments(table: Table) -> Table:
    """By custom a first column, C, has a C in each row that is to be left out."""
    if fold(table.names[0]) != "c":
        return table
    is_kept = np.array([is_missing(cell) or _is_zero(cell) for cell in table.column(0)])
    for position in np.flatnonzero(~is_kept).tolist():
        if fold(table.rows[position].cells[0]) != "c":
            raise table.bad_cell(position, 0, "is neither blank nor a C, which would drop the row")
    if not is_kept.all():
        table.notes.append(Note(f"left out the {np.sum(~is_kept)} row(s) that are marked C"))
    return table.only(is_kept)
