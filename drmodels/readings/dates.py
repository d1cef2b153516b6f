"""Spellings of dates and times of day."""

import re
import unicodedata
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from drmodels.readings.numbers import tidy
from drmodels.readings.records import Notes, shown
from estimators.errors import InputError

_MONTH_NAMES = (
    "january januar janvier enero januari gennaio janeiro",
    "february februar fevrier febrero februari febbraio fevereiro",
    "march marz mrz mars marzo maart mrt marco maret",
    "april avril abril aprile",
    "may mai mayo mei maggio maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus agustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro desember",
)
# CST, IST and BST are absent: each names several zones.
_ZONE_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2},
    **{"EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"WIB": 7, "SGT": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11},
}
_WORD = r"[^\W\d_]{3,10}"
_DATE = (
    r"\d{1,4}[-/.] ?\d{1,2}[-/.] ?\d{1,4}\.?|\d{4}年\d{1,2}月\d{1,2}日|(?:19|20)\d{6}(?=[T ]\d)"
    rf"|\d{{1,4}}(?:st|nd|rd|th)?[-/. ]{{0,2}}{_WORD}[-/., ]{{0,2}}(?:\d{{4}}|\d\d)"
    rf"|{_WORD}[-/. ]{{1,2}}\d{{1,2}}(?:st|nd|rd|th)?[-/., ]{{1,2}}(?:\d{{4}}|\d\d)"
)
_CLOCK = re.compile(
    r"(\d{1,2})(?:[:.h]?(\d\d)(?:[:.]?(\d\d)(?:[.,:](\d{1,9}))?)?)? ?(?:([ap])\.? ?m\.?)?"
    r" ?(?:([a-z]{1,4})? ?(?:([-+])(\d\d?):?(\d\d)?)?)",
    re.IGNORECASE,
)
_STAMP = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?({_DATE})"
    r"(?:(?:[T_]|(?<=\d{4}):|,? +(?:- |at )?)(\d.*))?",
    re.IGNORECASE,
)
_YEAR_LAST = re.compile(r" (\d\d:\d\d:\d\d(?: [A-Z]+)?) (\d{4})$")  # Wed Mar 13 10:00:00 2024
SECOND = 1_000_000  # times are counted in microseconds
DAY = 86_400 * SECOND


def split_stamp(text: str) -> tuple[str, str] | None:
    """The date and the time of day in a cell, if it is shaped like a time stamp."""
    if len(text) > 70:
        return None
    found = _STAMP.fullmatch(tidy(text)) or _STAMP.fullmatch(_YEAR_LAST.sub(r" \2 \1", text))
    return (found[1], found[2] or "") if found else None


def is_date(cell: Any) -> bool:
    parts = split_stamp(cell) if isinstance(cell, str) else None
    if parts is None or re.fullmatch(r"\d{1,3}\.\d{1,3}\.\d{3}", parts[0]):
        return False
    return any(_day(parts[0], order) is not None for order in ("DMY", "MDY", "YMD"))


def is_clock(cell: Any) -> bool:
    return isinstance(cell, str) and ":" in cell and read_clock(tidy(cell)) is not None


def read_clock(text: str) -> tuple[int, float] | None:
    """Microseconds since midnight, and the minutes ahead of UTC (NaN if not stated)."""
    if not text:
        return 0, np.nan
    found = _CLOCK.fullmatch(text)
    if not found:
        return None
    hour, minute, second = (int(part or 0) for part in found.group(1, 2, 3))
    fraction, half, zone, sign = found.group(4, 5, 6, 7)
    if minute > 59 or second > 60 or (hour, minute, second) > (24, 0, 0) or (half and hour > 12):
        return None
    if half:
        hour = hour % 12 + 12 * (half.lower() == "p")
    offset = np.nan
    if sign:
        offset = int(f"{sign}1") * (60 * int(found[8]) + int(found[9] or 0))
    elif zone:
        offset = 60 * _ZONE_HOURS.get(zone.upper(), np.inf)
    if abs(offset) > 18 * 60:
        return None
    micro = int((fraction or "").ljust(6, "0")[:6])
    return (3600 * hour + 60 * minute + second) * SECOND + micro, offset


def _month(word: str) -> int:
    plain = unicodedata.normalize("NFKD", word.casefold()).encode("ascii", "ignore").decode()
    months = [
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if any(name.startswith(plain) for name in names.split())
    ]
    return months[0] if len(months) == 1 else 0


def _day(text: str, order: str) -> int | None:
    """Days since 1970, taking the fields in `order` unless the spelling itself settles it."""
    if text.isdigit():
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    fields = re.findall(rf"\d+|{_WORD}", re.sub(r"(?i)(?<=\d)(st|nd|rd|th)", "", text))
    if len(fields) != 3:
        return None
    if len(fields[0]) == 4 and fields[0].isdigit():
        order = "YMD"
    elif not fields[0].isdigit():
        order = "MDY"
    elif not fields[1].isdigit():
        order = "DMY"
    year, month, day = (fields[order.index(letter)] for letter in "YMD")
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    try:
        century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
        found = date(
            century + int(year), int(month) if month.isdigit() else _month(month), int(day)
        )
    except ValueError:
        return None
    return (found - date(1970, 1, 1)).days if 1700 < found.year < 2200 else None


def read_days(texts: list[str], dayfirst: bool | None, notes: Notes) -> list[int | None]:
    """Days since 1970, in the one order of day, month and year that suits the whole column."""
    orders = {None: ("DMY", "MDY", "YMD"), True: ("DMY",), False: ("MDY",)}[dayfirst]
    readings = {order: [_day(text, order) for text in texts] for order in orders}
    fewest = min(days.count(None) for days in readings.values())
    readings = {order: days for order, days in readings.items() if days.count(None) == fewest}
    if fewest or all(days == readings[min(readings)] for days in readings.values()):
        best = min(readings)
    else:
        best = _settle(texts, readings)
    spelled = next((text for text in texts if re.match(r"\d\d?[-/.] ?\d", text)), None)
    if spelled and dayfirst is None and not fewest:
        words = {"DMY": "day, month, year", "MDY": "month, day, year", "YMD": "year, month, day"}
        notes.add(f"Dates such as {shown(spelled)} were read as {words[best]}.")
    return readings[best]


def _settle(texts: list[str], readings: dict[str, Any]) -> str:
    rivals = [order for order in readings if order != "YMD"]
    if "YMD" in readings:
        # With the wrong end as the year, each new day leaps a year.
        span = {order: max(days) - min(days) for order, days in readings.items()}
        shortest = min(span[order] for order in rivals)
        if shortest > span["YMD"] + 300 or ("-" in texts[0] and span["YMD"] <= shortest + 300):
            rivals.append("YMD")
            if span["YMD"] + 300 < shortest and span["YMD"] < 3 * len(texts):
                return "YMD"
    first = readings[rivals[0]]
    for order in rivals[1:]:
        for text, one, other in zip(texts, first, readings[order], strict=True):
            if one != other:
                one, other = (f"{pd.Timestamp(d, unit='D'):%d %B %Y}" for d in (one, other))
                remedy = ", or a time_format= such as '%y-%m-%d %H:%M'" * ("YMD" in rivals)
                raise InputError(
                    f"Nothing settles the order of day and month: {shown(text)} could be {one} "
                    f"or {other}. Give dayfirst=True or dayfirst=False{remedy}."
                )
    return rivals[0]
