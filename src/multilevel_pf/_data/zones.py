"""Time zones that a date gives by name."""

import re
from collections.abc import Callable
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

_HOURS = {
    **{"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2},
    **{"EEST": 3, "MSK": 3, "SAST": 2, "HKT": 8, "SGT": 8, "JST": 9, "KST": 9, "AWST": 8},
    **{"ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "HST": -10},
    **{"AKST": -9, "AKDT": -8, "PST": -8, "PDT": -7, "MST": -7, "MDT": -6, "CDT": -5},
    **{"EST": -5, "EDT": -4},
}
_ZONES = {name: timezone(timedelta(hours=hours)) for name, hours in _HOURS.items()}
# R writes "UTC" after dates that never had a zone, so these agree with dates that have none.
_ZONES["UTC"] = _ZONES["GMT"] = _NOMINAL_UTC = timezone(timedelta(0), "GMT")
_CHICAGO = timezone(timedelta(hours=-6))  # CST is also China's, which has no CDT
ZONE_NAME = r"(?![ap]m\b)(?:[a-z]{3,5}|[a-z]+/[\w/+-]+)"
_NAMED = re.compile(rf"(.*\d:\d\d[\d:.]*(?: ?[ap]m)?) +({ZONE_NAME})", re.IGNORECASE)


def without_zone_names(
    cells: list[str], bad_cell: Callable[[int, str], ValueError]
) -> tuple[list[str], list[tzinfo | None]]:
    """Each cell without the name of its zone, and that zone."""
    matches = [_NAMED.fullmatch(cell) if cell[-1:].isalpha() else None for cell in cells]
    names = [match and match[2] for match in matches]
    known = _ZONES | ({"CST": _CHICAGO} if "CDT" in {str(name).upper() for name in names} else {})
    zones: list[tzinfo | None] = []
    for position, name in enumerate(names):
        try:
            zones.append(name and (ZoneInfo(name) if "/" in name else known[name.upper()]) or None)
        except (KeyError, ValueError, OSError):
            raise bad_cell(
                position, "has a time zone that is unknown or ambiguous; write it like +05:30"
            ) from None
    bare = [match[1] if match else cell for match, cell in zip(matches, cells, strict=True)]
    return bare, zones


def in_zone(date: datetime, zone: tzinfo | None) -> datetime | None:
    """With a fixed offset, or Python would subtract clock times. None as the clocks change."""
    if not isinstance(zone, ZoneInfo):
        return date.replace(tzinfo=zone) if zone else date
    first, second = (zone.utcoffset(date.replace(fold=fold)) for fold in (0, 1))
    return date.replace(tzinfo=timezone(first)) if first is not None and first == second else None


def comparable(origin: datetime, other: datetime) -> datetime | None:
    """`origin` in a form that can be taken from dates like `other`, if it has one."""
    if (origin.tzinfo is None) == (other.tzinfo is None):
        return origin
    if (origin.tzname() or other.tzname()) != _NOMINAL_UTC.tzname(None):
        return None
    return origin.replace(tzinfo=None if other.tzinfo is None else _NOMINAL_UTC)
