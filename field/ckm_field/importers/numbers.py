"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from array import array
from collections.abc import Sequence
from contextlib import suppress
from math import nan

import numpy as np

from ckm_gym import InputError
from ckm_gym.kit.basics import Bools, Floats

BLANKS = {"", *"- -- --- n/a na #n/a n.a. nan null none nil ? unknown unavailable".split()}  # noqa: SIM905
_SPELLED = re.compile(r"([nsew]?)\s*([-+]?)\s*(\d[\d.,' ]*|[.,]\d+)(e[-+]?\d+)?\s*(dbm?|m|°|deg)?\s*([nsew-]?)")
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_SURE_POINT = re.compile(r"\.(?!\d{3}(?!\d))")
_PUNCTUATION = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2014": "-", "\u2019": "'"})
_PLAIN, _UNREADABLE, _POINT_OR_GROUP, _COMMA_OR_GROUP = range(4)


class NumberColumn:
    """Collects one column. `1,234` and `1.234` stay open until other numbers show which mark is the decimal one."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.decimal_marks: set[str] = set()
        self.example = ""  # The first text that is neither a number nor a blank.
        self._values = array("d")
        self._kinds = array("b")
        self._open_example = ""

    def extend(self, texts: Sequence[str]) -> None:
        """Take the next cells. Plain numbers, among which one shows the decimal point, are read all at once."""
        joined = " ".join(texts)
        if "_" not in joined and ("." not in joined or _SURE_POINT.search(joined)):
            with suppress(ValueError):
                self._values.extend([float(text) if text else nan for text in texts])
                self._kinds.extend(bytes(len(texts)))
                self.decimal_marks |= {"point"} if "." in joined else set()
                return
        read = {text: self._read(text) for text in dict.fromkeys(texts)}
        self._values.extend([read[text][0] for text in texts])
        self._kinds.extend([read[text][1] for text in texts])

    def _read(self, text: str) -> tuple[float, int]:
        kind = _PLAIN
        try:
            value = float(text) if text else nan
            if "_" in text or text.rstrip()[-4:-3] == ".":
                raise ValueError
            if "." in text:
                self.decimal_marks.add("point")
        except ValueError:
            value, kind = self._spelled(text)
        return value, kind

    def unreadable(self) -> Bools:
        """The cells that hold other text."""
        return np.asarray(np.asarray(self._kinds) == _UNREADABLE)

    def values(self, file_mark: str | None, can_be_thousands: bool) -> Floats:
        """The numbers, NaN where there is none. The column's own decimal mark counts before the file's."""
        values = np.array(self._values)
        kinds = np.asarray(self._kinds)
        has_own_mark = len(self.decimal_marks) == 1
        mark = next(iter(self.decimal_marks)) if has_own_mark else file_mark
        if not (can_be_thousands or has_own_mark):  # Even among decibels, a label may be -1,000.
            return values
        if mark is None and (kinds == _COMMA_OR_GROUP).any():
            raise InputError(
                f"{self._open_example!r} in the column {self.name!r} could hold a decimal comma or a thousands "
                "separator. "
                "Say which with --decimal comma or --decimal point."
            )
        grouped = kinds == (_POINT_OR_GROUP if mark == "comma" else _COMMA_OR_GROUP)
        return np.where(grouped, np.rint(values * 1000), values)

    def _spelled(self, original: str) -> tuple[float, int]:
        text = unicodedata.normalize("NFKC", original).translate(_PUNCTUATION).strip(" \t\n'\"=\u200b\ufeff").lower()
        if text in BLANKS:
            return nan, _PLAIN
        match = _SPELLED.fullmatch(f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text)
        digits = re.sub(r"[' ](?=\d{3})", "", match[3].strip()) if match else ""
        marks = re.findall(r"[.,]", digits)
        kind = _PLAIN
        if len(marks) > 1:  # The first is a thousands separator.
            digits = re.sub(rf"\{marks[0]}(?=\d{{3}}(\D|$))", "", digits)
        elif match and _GROUPED.fullmatch(digits) and not match[4]:
            kind = _POINT_OR_GROUP if "." in digits else _COMMA_OR_GROUP
        if not match or not re.fullmatch(r"\d*[.,]?\d*", digits):
            self.example = self.example or original
            return nan, _UNREADABLE
        if kind == _COMMA_OR_GROUP:
            self._open_example = self._open_example or original
        elif kind == _PLAIN and not digits.isdigit():
            self.decimal_marks.add("comma" if "," in digits else "point")
        negative = match[2] == "-" or bool({match[1], match[6]} & {"s", "w", "-"})
        return (-1 if negative else 1) * float(digits.replace(",", ".") + (match[4] or "")), kind
