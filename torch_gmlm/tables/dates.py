"""Names that are dates, in the ways in which they can be read."""

import datetime
import re
from collections.abc import Sequence

from dateutil import parser

from torch_gmlm.tables.spelling import spell

Dates = list[datetime.datetime]

_TIME = r"(?:[T ,]+\d{1,2}:\d\d.*)?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = r"\d{1,2}(?:st|nd|rd|th|\.)?"
_YEAR_FIRST = re.compile(rf"\d{{4}}([-/.])\d{{1,2}}\1\d{{1,2}}{_TIME}")
_YEAR_LAST = re.compile(rf"(\d{{1,2}})([-/.])(\d{{1,2}})\2(?:\d{{4}}|\d\d){_TIME}")
_WITH_MONTH = re.compile(
    rf"(?:[a-z]+,? )?(?:{_DAY}[- /]?{_MONTH}[- /,]*(?:\d{{4}}|\d\d)|{_MONTH} {_DAY},? \d{{4}})"
    + _TIME,
    re.IGNORECASE,
)
_PERIOD = re.compile(
    rf"{_MONTH}[- /]?\d{{4}}|\d{{1,2}}/\d{{4}}|{_MONTH}[- ]{_DAY}|{_DAY}[- ]{_MONTH}"
    r"|\d{1,2}(?::\d\d){0,2} ?[ap]m",
    re.IGNORECASE,
)
_DEFAULT = datetime.datetime(2000, 1, 1)
_SPREADSHEET_EPOCH = datetime.datetime(1899, 12, 30)


def date_readings(names: Sequence[str], day_first: bool | None = None) -> list[Dates]:
    """No reading if a name is no date, and two if day and month cannot be told apart."""
    if not names or not all(map(is_whole_date, names)):
        return []
    is_dotted = all(m[2] == "." for name in names if (m := _YEAR_LAST.fullmatch(name)))
    preferred = True if day_first is None and is_dotted else day_first
    readings = {first: dates for first in (True, False) if (dates := _read(names, first))}
    if preferred in readings:
        return [readings[bool(preferred)]]
    found = list(readings.values())
    return found[:1] if found[:1] == found[1:] else found


def is_whole_date(name: str) -> bool:
    return any(form.fullmatch(name) for form in (_YEAR_FIRST, _YEAR_LAST, _WITH_MONTH))


def periods(names: Sequence[str]) -> Dates | None:
    """Names such as "Mar 2024" or "9 am", which have an order in time but are not dates."""
    if not all(map(_PERIOD.fullmatch, names)):
        return None
    if any(re.fullmatch(r"\D+-\d\d", name) for name in names):  # Excel's Mar-24
        names = [re.sub(r"^(\D+)-(\d\d)$", r"\1 20\2", name) for name in names]
    return _read(names, False)


def numbers_as_dates(names: Sequence[str]) -> Dates | None:
    """20240131, or a spreadsheet's count of days. Only dates elsewhere can show that they are."""
    if all(re.fullmatch(r"[12]\d{7}", name) for name in names):
        return _read(names, False)
    if all(re.fullmatch(r"[1-7]\d{4}", name) for name in names):
        return [_SPREADSHEET_EPOCH + datetime.timedelta(int(name)) for name in names]
    return None


def iso(dates: Dates) -> list[str]:
    return [spell(date) for date in dates]


def _read(names: Sequence[str], day_first: bool) -> Dates | None:
    try:
        return [_date(name, day_first) for name in names]
    except (ValueError, OverflowError):
        return None


def _date(name: str, day_first: bool) -> datetime.datetime:
    parts = _YEAR_LAST.fullmatch(name)
    if parts and int(parts[3] if day_first else parts[1]) > 12:
        raise ValueError(name)  # dateutil would swap day and month for this one date
    date = parser.parse(name, default=_DEFAULT, dayfirst=bool(parts) and day_first)
    return date.astimezone(datetime.UTC).replace(tzinfo=None) if date.tzinfo else date
