"""What a cell means: a number, a time, a span, a yes or no, a day, a name.

Each reader raises `ValueError` with the cause. What could mean two things is settled by the other cells of
its kind or by an option, and never by a guess.
"""

import datetime as dt
import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

TIME_UNITS = ("minutes", "hours", "hhmm", "days")
DATE_ORDERS = ("dmy", "mdy")

_YES = set("yes y true t 1 1.0 o ○ ◯ ✓ ✔ 예 네 가능 ja oui wahr vrai".split())  # noqa: SIM905
_NO = set("no n false f 0 0.0 x × ✕ ✗ 아니오 아니요 불가 nein non falsch faux".split())  # noqa: SIM905
_WEEK = (
    "monday 월요일",
    "tuesday 화요일",
    "wednesday 수요일",
    "thursday 목요일",
    "friday 금요일",
    "saturday 토요일",
    "sunday 일요일",
)
_UNITS = re.compile(r"^[₩$€£\\]|^krw|(?:[₩$€£원분]|won|krw|min(?:ute)?s?\.?)$")
_CLOCK = re.compile(
    r"(?P<before>오전|오후)? ?(?P<hour>\d{1,2})(?:(?P<mark>[:.h]|시) "
    r"?(?P<minute>\d\d)?분?(?::(?P<second>\d\d(?:\.\d+)?))?)?"
    r" ?(?P<after>[ap]\.?m\.?)?"
)


def plain(cell: Any) -> str:
    """Return a cell as text to compare: in lower case, with the usual forms of spaces, digits and signs."""
    return " ".join(unicodedata.normalize("NFKC", str(cell)).replace("−", "-").casefold().split())


def loose(name: str) -> object:
    """Return what all spellings of a name share: any case, and for a table any order and separator."""
    text = re.sub(r" ?= ?", "=", plain(name))
    return frozenset(re.split(r"[,; ]+", text)) if "=" in text else text


def name(cell: Any) -> str:
    """Read a cell as a name, so that the number 7.0 becomes "7". Dates and formula errors are refused."""
    if isinstance(cell, dt.date | dt.time | dt.timedelta):
        raise ValueError("is a date or time, not a name; format the column as text")
    if cell in ("#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!"):
        raise ValueError("is a formula's error")
    return unicodedata.normalize(
        "NFC", str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
    )


def yes_or_no(cell: Any) -> bool:
    """Read a cell as true or false, from words and signs such as yes, O, 1 or TRUE and their opposites."""
    if plain(cell) not in _YES | _NO:
        raise ValueError("should be yes or no, O or X, TRUE or FALSE")
    return plain(cell) in _YES


def _digits(cell: str) -> str:
    return re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", _UNITS.sub("", plain(cell)).strip())


def _decimal_mark(digits: str) -> str | None:
    """Return the mark that this number shows to be the decimal one, or None if it does not show that."""
    marks = re.findall("[.,]", digits)
    if len(marks) > 1:
        return marks[-1] if marks[-1] != marks[0] else ".,"[marks[0] == "."]
    return marks[0] if marks and not re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", digits) else None


def decimal_marks(cells: Iterable[Any]) -> set[str]:
    """Return the marks, of "." and ",", that the numbers in text cells show to be decimal ones."""
    numbers = (_digits(cell) for cell in cells if isinstance(cell, str))
    return {mark for n in numbers if re.fullmatch(r"[-+\d.,]+", n) and (mark := _decimal_mark(n))}


def number(cell: Any, decimal: str | None) -> float:
    """Read a cell as a number, ignoring a currency or a unit of minutes.

    `decimal` is the decimal mark, if it is known. It settles cells such as 6,000.
    """
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return float(cell)
    digits = _digits(cell) if isinstance(cell, str) else ""
    mark = decimal or _decimal_mark(digits)
    if mark is None and re.fullmatch(r"[+-]?\d+[.,]\d+", digits):
        raise ValueError(
            "may hold a decimal mark or a thousands separator; say which with --decimal . or --decimal ,"
        )
    point, group = (",", ".") if mark == "," else (".", ",")
    if not re.fullmatch(
        rf"[+-]?(?=\D?\d)(\d*|\d{{1,3}}(\{group}\d{{3}})+)(\{point}\d*)?(e[+-]?\d+)?", digits
    ):
        raise ValueError("is not a number")
    if math.isinf(value := float(digits.replace(group, "").replace(point, "."))):
        raise ValueError("is too large")
    return value


def duration(cell: Any, decimal: str | None) -> float:
    """Read a cell as minutes, from a number or from a time below ten hours, such as 0:30."""
    if isinstance(cell, dt.time | dt.timedelta) or (isinstance(cell, str) and ":" in cell):
        if (minutes := time(cell, None)) >= 10 * 60:
            raise ValueError(
                "may be hours and minutes, or minutes and seconds; write the minutes as a number"
            )
        return minutes
    return number(cell, decimal)


def _bare(cell: Any) -> float | None:
    text = plain(cell).replace(",", ".")
    return float(text) if re.fullmatch(r"\d+(\.\d+)?", text) else None


def time_unit(cells: Iterable[Any]) -> str | None:
    """Return `minutes` if the times can be nothing else, and otherwise None.

    That is so if they are all bare numbers that cannot be hours, nor HHMM with one slip.
    """
    filled = [cell for cell in cells if cell != ""]
    numbers = [value for value in map(_bare, filled) if value is not None]
    if len(numbers) < len(filled) or any(re.match(r"0\d", plain(cell)) for cell in filled):
        return None
    odd = [value % 100 for value in numbers if value > 24 and value % 100 not in (0, 15, 30, 45)]
    return "minutes" if len(odd) > 1 and max(odd) >= 60 else None


def time(cell: Any, unit: str | None) -> float:
    """Read a cell as minutes after midnight. `unit`, one of `TIME_UNITS`, says what a bare number is."""
    if isinstance(cell, dt.timedelta):
        return round(cell.total_seconds()) / 60
    if isinstance(cell, dt.datetime | dt.time):
        whole_day = isinstance(cell, dt.datetime) and cell.date() == dt.date(1900, 1, 1)  # Excel's 24:00
        return (
            1440 * whole_day + 60 * cell.hour + cell.minute + round(cell.second + cell.microsecond / 1e6) / 60
        )
    if (value := _bare(cell)) is not None:
        if unit is None:
            raise ValueError(f"is a bare number; say what it counts with --times {'|'.join(TIME_UNITS)}")
        if unit != "hhmm":
            return round(
                value * {"minutes": 1, "hours": 60, "days": 1440}[unit], 6 if unit == "minutes" else 1
            )
        cell = f"{value:.2f}" if value % 1 or value <= 24 else f"{value / 100:.2f}"
    clock = _CLOCK.fullmatch(re.sub(r"^\d{4}-\d\d-\d\d[ t]", "", plain(cell)))
    if clock and (clock["minute"] or clock["mark"] not in (":", ".")):
        hour, minute, second = (float(clock[part] or 0) for part in ("hour", "minute", "second"))
        half = clock["before"] or clock["after"]
        minutes = (
            60 * (hour % 12 + 12 * (half[0] == "p" or half == "오후") if half else hour)
            + minute
            + second / 60
        )
        if max(minute, second) < 60 and minutes <= 1440 and not (half and hour > 12):
            return minutes
    raise ValueError("is not a time such as 9:00 or 1:30 PM")


def halves(cell: Any) -> list[str]:
    """Split a span in one cell into the texts of its two times.

    In 1:00-2:00 PM the first gets its half of the day, too.
    """
    parts = re.split(r" ?(?:[-~–—〜]|to|until) ?", plain(cell))
    if len(parts) != 2:
        raise ValueError("is not a span such as 9:00-10:00")
    first, second = (_CLOCK.fullmatch(part) for part in parts)
    if first and second:
        afternoon = (second["after"] or "").startswith("p") and not first["after"]
        if afternoon:
            parts[0] += " pm" if int(first["hour"]) % 12 <= int(second["hour"]) % 12 else " am"
        elif first["before"] and not second["before"]:
            crosses_noon = int(second["hour"]) % 12 < int(first["hour"]) % 12
            parts[1] = ("오후" if crosses_noon else first["before"]) + parts[1]
    return parts


def _date_parts(cell: Any) -> list[str] | None:
    found = re.fullmatch(
        r"(\d{1,4}) ?[-./년] ?(\d\d?) ?[-./월] ?(\d{1,4})[.일]?(?:[ t]\d\d?:\d\d.*)?", plain(cell)
    )
    return list(found.groups()) if found else None


def date_order(cells: Iterable[Any]) -> str | None:
    """Return the order, `dmy` or `mdy`, that dates such as 13/04/2024 give away, or None if unclear."""
    dates = [parts for cell in cells if (parts := _date_parts(cell)) and len(parts[0]) <= 2]
    orders = {
        order for position, order in enumerate(DATE_ORDERS) if any(int(d[position]) > 12 for d in dates)
    }
    return orders.pop() if len(orders) == 1 else None


def day(cell: Any, order: str | None) -> tuple[tuple[int, Any], str]:
    """Read a cell as a day: a date, a number, a weekday or any other name.

    `order` is `dmy` or `mdy`, for dates that do not begin with the year.

    Returns:
        A key that is equal for all spellings of the day, and the day's name. The keys of dates, of numbers
        and of weekdays sort by time.
    """
    if parts := _date_parts(cell):
        first, second, third = map(int, parts)
        if len(parts[0]) <= 2:
            if order is None and first != second:
                raise ValueError(
                    "may have the day or the month first; say which with --dates dmy or --dates mdy"
                )
            second, third, first = (first, second, third) if order == "mdy" else (second, first, third)
        try:
            date = dt.date(first + 2000 * (first < 100), second, third)
        except ValueError:
            raise ValueError("is not a date") from None
        return (0, date), date.isoformat()
    text = plain(cell)
    if (
        re.fullmatch(r"\d+([.,]\d+)?(e\+?\d\d?)?", text)
        and (count := float(text.replace(",", "."))).is_integer()
    ):
        return (1, count), str(int(count))
    for index, (english, korean) in enumerate(map(str.split, _WEEK)):
        if (len(text) >= 2 and english.startswith(text.rstrip("."))) or text in (korean, korean[0]):
            return (2, index), str(cell)
    return (3, text), name(cell)
