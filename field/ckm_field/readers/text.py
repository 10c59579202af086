"""Text files, in any encoding and with any usual separator.

The standard library's `csv` reads them: it hands over each row as it stands, so a ragged one can be counted and cannot
shift the columns.
"""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import TextIO

from ckm_field.readers.headings import HEAD_ROWS, find_header
from ckm_field.readers.table import RawTable, Rows, Scorer
from ckm_gym import InputError

FORMATS = "Tables are CSV or other text, .xlsx, JSON Lines, GeoJSON, KML, GPX or a GIS's points; "
FORMATS += "grids are .npy, .npz, .mat, HDF5, grey PNG or text."
_MAX_LINE_CHARS = 1_000_000
_WIDE_GAP = r"\s{2,}"
_ANY_GAP = " "
_SEPARATORS = (",", ";", "\t", "|", _WIDE_GAP, _ANY_GAP)
_STRAY_MARKS = "\ufeff\x1a\0"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read(text_lines: Callable[[], Iterator[str]], score: Scorer) -> RawTable:
    """The table under the separator that gives the likeliest header."""
    found = {
        mark: find_header(_split(islice(text_lines(), HEAD_ROWS), mark), score, mark == _ANY_GAP)
        for mark in _SEPARATORS
    }
    # Spaces separate only where nothing else does. They also cut up names and addresses, whose words may fit a role.
    plain = [mark for mark in _SEPARATORS if mark != _ANY_GAP and found[mark].is_plain]
    separator = max(plain or found, key=lambda mark: found[mark].rank)
    heading = found[separator]
    if separator == _ANY_GAP and heading.names:
        widths = Counter(map(len, islice(_split(text_lines(), separator), heading.skipped, HEAD_ROWS)))
        if widths and 2 < (width := widths.most_common(1)[0][0]) < heading.width:  # Names hold spaces: which is which?
            heading = heading._replace(names=[], width=width)
    return heading.table(_split(text_lines(), separator, heading.width), exact_width=separator in (_WIDE_GAP, _ANY_GAP))


def encoding_of(start: bytes) -> str:
    """The encoding of a file that begins so."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    if start.count(0) > len(start) / 4 and min(start[0::2].count(0), start[1::2].count(0)) < len(start) / 40:
        return "utf-16-le" if start[1::2].count(0) > start[0::2].count(0) else "utf-16-be"
    if sum(byte < 9 or 13 < byte < 26 for byte in start.rstrip(b"\0")) > len(start) / 50:
        raise InputError(f"This is not a text file, nor of another format that ckm-gym reads. {FORMATS}")
    return "utf-8"


def _western(error: UnicodeError) -> tuple[str, int]:
    """Digits and usual names are ASCII in every legacy code page, so bytes that are not UTF-8 can be read as cp1252."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("ckm-western", _western)


def lines(path: Path, encoding: str) -> Iterator[str]:
    """A file's lines."""
    with _opened(path, encoding) as stream:
        while line := stream.readline(_MAX_LINE_CHARS):
            if len(line) == _MAX_LINE_CHARS:
                raise InputError(f"A line has over {_MAX_LINE_CHARS:,} characters. A log has one sample to a line.")
            yield line.strip(_STRAY_MARKS)


def opening(path: Path, encoding: str) -> str:
    """The start of a file's text."""
    with _opened(path, encoding) as stream:
        return stream.read(4096).lstrip(_STRAY_MARKS + " \t\r\n")


def whole(path: Path, encoding: str | None) -> str:
    """All of it."""
    with path.open("rb") as start, _opened(path, encoding or encoding_of(start.read(4096))) as stream:
        return stream.read().strip(_STRAY_MARKS)


@contextmanager
def _opened(path: Path, encoding: str) -> Iterator[TextIO]:
    try:
        with path.open(encoding=encoding, errors="ckm-western" if encoding == "utf-8" else "strict") as stream:
            yield stream
    except LookupError as error:
        raise InputError(f"{encoding!r} is not an encoding. Try cp1252, cp1251, gbk or shift_jis.") from error
    except UnicodeError as error:
        raise InputError(f"The file is truncated or is not {encoding} text. Save it again as UTF-8.") from error


def _split(text_lines: Iterable[str], separator: str, width: int | None = None) -> Rows:
    """With the header's `width`, a quote that swallows other rows is an error; without, reading just stops."""
    if separator == _WIDE_GAP:
        yield from (re.split(separator, line.lstrip("# ").strip()) for line in text_lines)
        return
    stripped = (line.lstrip("# ").strip().replace("\t", " ").replace("\xa0", " ") for line in text_lines)
    reader = csv.reader(stripped if separator == _ANY_GAP else text_lines, delimiter=separator, skipinitialspace=True)
    line_number = 0
    try:
        for row in reader:
            if (
                width
                and reader.line_num > line_number + 1
                and any("\n" in cell and cell.count(separator) >= width - 1 for cell in row)
            ):
                raise csv.Error
            line_number = reader.line_num
            yield row
    except csv.Error as error:
        if width:
            raise InputError(
                f"A quotation mark on line {line_number + 1} is never closed. Remove or close it."
            ) from error
