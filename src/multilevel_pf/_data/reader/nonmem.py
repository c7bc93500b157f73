"""The layout of NONMEM and rxode2: a row for each dose and each observation.

The items mean what NONMEM's reference manual says. One that would change a record's meaning in a
way that is not supported is refused.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ..._model.arguments import OCCASION
from ..._model.doses import ITEMS, compartment_code
from ..._support.checks import attribute_name
from ..dosing import faults_of
from ..names import fold
from ..tables import Need
from .cells import is_missing, is_number, quoted
from .classic import translate
from .dose_times import DATE_ORDERS, record_times
from .doses import Records
from .groups import Groups, groups_of
from .notes import Note, doubt, remark
from .numbers import holds_numbers, numbers
from .table import Table
from .times import hours

_MOST_COMPARTMENTS = 200
_UNSUPPORTED = {
    "CONT": "continues a record on the next row, which is not supported; join the rows",
    "L2": "groups observations with correlated errors, which is not supported",
}
_ITEMS = *ITEMS, *DATE_ORDERS, "MDV", "TINF", "DVID", "C"
# Blank is 0 for these, and a model must read any that is set on an observation.
_FLAGS = ("CENS", "BLQ", "BQL", "BLOQ", "IGNORE", "EXCL", "EXCLUDE")


class DoseTable:
    """`records` has every row of `table`, which lacks those that are commented out."""

    def __init__(self, table: Table, unit: str | None, time: str | None, value: str | None) -> None:
        self.time, self._value = table.find(time or "TIME"), table.find(value or "DV")
        table = table.unmerged([self._value, table.named("amt")])
        self.table = table = _without_comments(table.without_empty_rows())
        self.unit = self._find("ID") if unit is None else table.find(unit)
        self.groups = groups = groups_of(table, self.unit)
        groups.names = [name or "1" for name in groups.names]
        table.notes.extend(map(doubt, _doubts_of_units(groups)))
        for name, problem in _UNSUPPORTED.items():
            if (index := self._find(name)) is not None:
                self._refuse(~table.columns[index].texts.each(_is_unset), name, problem)
        items, (times, is_clock) = self._items(), record_times(table, self.time, groups)
        translate(items, times, groups, self._refuse)
        is_observation = self._observations(items)
        for fault in faults_of(items):
            self._refuse(*fault)
        column, self.labels = self._columns(is_observation)
        items["EVID"][items["EVID"] == 2] = 0
        values, restarts = np.zeros(len(table)), np.full(len(table), np.nan)
        self.records = Records(groups.codes, times, column, values, restarts, items, {})
        self._read_values(is_observation)
        self._put_on_one_clock(is_clock)

    def _find(self, name: str) -> int | None:
        return self.table.named(fold(name))

    def _item(self, name: str, blank: float = 0.0, rows: np.ndarray | None = None) -> np.ndarray:
        """Only the cells of `rows` are read, if that mask is given."""
        values = np.full(len(self.table), blank) if blank else np.zeros(len(self.table))
        index = self._find(name)
        if index is not None:
            table = self.table if rows is None else self.table.of_column(index, rows)
            own = numbers(table, index, may_be_missing=True)
            values[slice(None) if rows is None else rows] = np.where(np.isnan(own), blank, own)
        return values

    def _refuse(self, is_bad: np.ndarray, name: str, problem: str) -> None:
        if is_bad.any():
            self.table.refuse(is_bad, self.table.find(fold(name)), problem)

    def _items(self) -> dict[str, np.ndarray]:
        """The `ITEMS`. A blank EVID marks a dose if the row has an AMT, or asks for a steady
        state."""
        amounts = self._item("AMT", np.nan)
        evid = self._item("EVID", np.nan)
        steady = self._item("SS")
        evid = np.where(np.isnan(evid), (amounts > 0) | (steady > 0), evid)
        is_known = (
            (evid == evid.round()) & (evid >= 0) & ((evid < 5) | (evid >= 100) & (evid < 10**7))
        )
        self._refuse(~is_known, "EVID", "is not supported; use 0 to 4")
        is_dose = (evid == 1) | (evid > 3)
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
        if (index := self._find("II")) is not None:
            is_repeated = (items["ADDL"] > 0) | (steady > 0) | ((evid >= 100) & (evid % 100 > 1))
            items["II"][is_repeated] = np.nan_to_num(
                hours(self.table.of_column(index, is_repeated), index)
            )
        return items | self._infusions(is_dose, items["AMT"])

    def _observations(self, items: dict[str, np.ndarray]) -> np.ndarray:
        mdv = self._item("MDV", np.nan)
        self._refuse(~np.isin(mdv, (0, 1)) & ~np.isnan(mdv), "MDV", "is not 0 or 1")
        problem = "marks an observation on a row that is a dose, or has EVID 2; give it its own row"
        self._refuse((items["EVID"] != 0) & (mdv == 0), "MDV", problem)
        return (items["EVID"] == 0) & (mdv != 1)

    def _read_values(self, is_observation: np.ndarray) -> None:
        table, index, own = self.table, self._value, self.records
        own.value[is_observation] = numbers(
            table.of_column(index, is_observation), index, may_be_missing=True
        )
        if self._find("EVID") is None and self._find("MDV") is None:
            doses = table.of_column(index, own.is_dose)
            column = doses.columns[index]
            has_value = (
                np.nan_to_num(column.items) != 0
                if column.is_numeric
                else column.texts.each(lambda cell: is_number(cell) and not _is_unset(cell))
            )
            for row in doses.numbers[has_value][:1]:
                text = f"row {row} has an AMT, so it is a dose and its DV is not used; "
                table.notes.append(doubt(text + "give an observation a row of its own"))

    def _put_on_one_clock(self, is_clock: bool) -> None:
        """A clock may start again at a reset, or at a new occasion, which then counts as one."""
        table, groups, own, index = self.table, self.groups, self.records, self._find(OCCASION)
        times, evid = own.times, own.items["EVID"]
        if is_clock:
            times -= times[groups.order[groups.firsts]][groups.codes]
        places = np.flatnonzero(groups.gaps(groups.arranged(times)) < 0)
        for place in places.tolist():
            before, row = groups.order[place - 1 : place + 1].tolist()
            unit = groups.codes[row]
            old, new = (
                "" if index is None else table.columns[index].cell(k) for k in (before, row)
            )
            if evid[row] < 3 and (old == new or is_missing(new)):
                problem = (
                    f"is earlier than the time in row {table.numbers[before]}, of unit "
                    f"{quoted(groups.names[unit])}; "
                )
                problem += "if this is another subject, give it an ID of its own; or else " * (
                    row > before + 1
                )
                problem += "sort the rows, or mark a new occasion by EVID 3 or 4, or by OCC"
                raise table.bad_cell(row, self.time, problem)
            times[groups.order[place : groups.edges[unit + 1]]] += times[before] - min(
                times[row], 0.0
            )
            times[row] = max(times[row], times[before])
            own.restarts[row] = times[before] if evid[row] < 3 else np.nan
        if len(restarts := groups.order[places]):
            text = (
                f"the clock starts again in row {table.numbers[restarts[0]]}: the state is "
                "reset at each such row, and later times count on from the row before"
            )
            table.notes.append(Note(text, is_guess=bool((evid[restarts] < 3).any())))

    def _columns(self, is_observation: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
        """The column of y that each row fills, from 1; and the columns' names."""
        name = "DVID" if self._find("DVID") is not None else "CMT"
        label, column = self.table.names[self._value].upper(), is_observation.astype(np.int16)
        if (index := self._find(name)) is None:
            return column, (label,)
        table = self.table.of_column(index, is_observation)
        codes, cells = texts = table.columns[index].texts
        kinds = [float(c) if c.replace(".", "", 1).isdecimal() else c.casefold() for c in cells]
        found = sorted(
            {k for k in kinds if not is_missing(str(k))}, key=lambda k: (type(k) is str, k)
        )
        if len(found) < 2:
            return column, (label,)
        table.refuse(texts.each(is_missing), index, "does not say what kind of observation it is")
        shown = [str(k).removesuffix(".0") for k in found]
        if name == "CMT" or found != list(range(1, len(found) + 1)):
            text = f"the columns of y are, in order, the observations with {name} "
            table.notes.append(doubt(text + f"{', '.join(shown)}; a DVID of 1, 2, ... says so"))
        places = {kind: place for place, kind in enumerate(found, start=1)}
        column = column.astype(int)
        column[is_observation] = np.array([places[kind] for kind in kinds])[codes]
        return column, tuple(f"{label}_{each}" for each in shown)

    def _compartments(self, is_dose: np.ndarray) -> np.ndarray:
        """0 or blank is the default, which is the first."""
        if (index := self._find("CMT")) is None:
            return np.ones(len(is_dose))
        texts = self.table.columns[index].texts
        is_off = texts.each(lambda cell: cell.startswith("-") and is_number(cell))
        self._refuse(is_off, "CMT", "turns a compartment off, which is not supported")
        codes = texts.each(
            lambda c: 0 if is_number(c) or is_missing(c) else compartment_code(c), float
        )
        own = self._item("CMT", rows=is_dose & (codes == 0))
        problem = f"is not a compartment's number, from 1 to {_MOST_COMPARTMENTS}"
        self._refuse((own != own.round()) | (own > _MOST_COMPARTMENTS), "CMT", problem)
        return np.where(is_dose & (codes != 0), codes, np.maximum(own, 1))

    def _infusions(self, is_dose: np.ndarray, amounts: np.ndarray) -> dict[str, np.ndarray]:
        rates, lengths = self._item("RATE"), np.zeros(len(amounts))
        for name in (name for name in ("DUR", "TINF") if self._find(name) is not None):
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
        last = int(own.items["CMT"].max()) * (
            self._find("CMT") is not None or own.items["CMT"].max() > 1
        )
        return {"RATE": 0} | {f"RATE_{cmt}": cmt for cmt in range(1, last + 1)}

    def covariates(self, asked: Sequence[str], is_kept: np.ndarray) -> dict[str, np.ndarray]:
        """Each one's cells, by its name in capitals: those `asked` for, or else all that can be.

        Only the units that are kept need a value.
        """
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
                found[name] = self._covariate(name, index, is_kept)
            except ValueError as error:
                if index in chosen or name in _FLAGS:
                    raise
                note = doubt if holds_numbers(table, index) else remark
                table.notes.append(note(f"column {table.listing([index])} is left out: {error}"))
        return found

    def _covariate(self, name: str, index: int, is_kept: np.ndarray) -> np.ndarray:
        attribute_name("column", name)
        values, groups = numbers(self.table, index, may_be_missing=True), self.groups
        if name in _FLAGS or not (is_blank := np.isnan(values)).any():
            return np.nan_to_num(values, copy=False)
        lacks_any = groups.reduced(np.logical_and, groups.arranged(is_blank))
        if name == "LIMIT" and self._find("CENS") is not None:  # it matters only where CENS is set
            values[lacks_any[groups.codes] & (self._item("CENS") == 0)] = 0.0
            return values
        for unit in np.flatnonzero(lacks_any & is_kept)[:1]:
            raise ValueError(
                f"unit {quoted(groups.names[unit])} has no value of {name}; fill one in"
            )
        # A weight that is given once is meant to hold. A flag or a late value may not be.
        is_flag = np.isin(values[~is_blank], (0, 1)).all()
        is_odd = bool(is_flag or is_blank[groups.order[groups.firsts]].any())
        text = f"a blank in {name} takes the unit's value before it, or else its first, where "
        text += "NONMEM reads 0; if 0 is meant, write it"
        self.table.notes.append(Note(text, is_odd, is_odd))
        return values

    def needs(self, covariates: Mapping[str, np.ndarray]) -> tuple[Need, ...]:
        """What a model must read, or else misread these records."""
        own, needs = self.records, list[Need]()
        infused = np.unique(own.items["CMT"][own.is_dose & ~own.is_bolus]).astype(int).tolist()
        for cmt in infused:
            names = ("RATE",) * (len(infused) == 1) + (f"RATE_{cmt}",)
            text = f"the data have infusions, but the model never reads p.{names[0]}, so they "
            needs.append((names, False, text + "deliver nothing; add it to the drift"))
        if len(np.unique(own.items["CMT"][own.is_bolus])) > 1:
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


def _is_unset(cell: str) -> bool:
    return is_missing(cell) or (is_number(cell) and not cell.strip("+-0.,"))


def _doubts_of_units(groups: Groups) -> list[str]:
    doubts = []
    if not groups.is_contiguous:
        name = groups.names[groups.codes[1 + np.argmax(np.diff(groups.codes) < 0)]]
        doubts.append(
            f"ID {quoted(name)} comes again after others, and all its rows are taken together, "
            "where NONMEM would start a new subject; if it is one, give it an ID of its own"
        )
    marked = [name for name in groups.names if not name[0].isdigit()]
    for name in [name for name in marked if is_number(name[1:])][
        : 2 * len(marked) <= len(groups.names)
    ]:
        doubts.append(
            f"ID {quoted(name)} counts as a subject, where NONMEM's IGNORE would leave out a row "
            "that starts so; if that is meant, delete it, or mark it in a first column C"
        )
    return doubts


def _without_comments(table: Table) -> Table:
    """By custom a first column, C, has a C in each row that is to be left out."""
    if (index := table.named("c")) is None:
        return table
    texts = table.columns[index].texts
    is_kept, is_marked = texts.each(_is_unset), texts.each(lambda cell: fold(cell) == "c")
    if index and not is_marked.any():
        return table
    table.refuse(~is_kept & ~is_marked, index, "is neither blank nor a C, which would drop the row")
    if is_marked.any():
        table.notes.append(Note(f"left out the {np.sum(is_marked)} row(s) that are marked C"))
    return table.only(is_kept)
