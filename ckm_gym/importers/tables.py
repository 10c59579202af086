"""Text files, workbooks and JSON Lines as a header and a stream of rows of text.

The standard library's `csv` reads the text: it hands over each row as it stands, so a ragged one can be counted
and cannot shift the columns.
"""

import codecs
import csv
import json
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from ckm_gym.importers.columns import header_score
from ckm_gym.importers.options import LogOptions
from ckm_gym.maps.limits import MAX_FILE_BYTES, check_file
from ckm_gym.support.errors import InputError, unknown_name

Rows = Iterator[list[str]]
_HEAD_ROWS = 200
_MAX_LINE_CHARS = 1_000_000
_WIDE_GAP, _ANY_GAP = r"\s{2,}", " "
_SEPARATORS = (",", ";", "\t", "|", _WIDE_GAP, _ANY_GAP)
_NUMBER = re.compile(r"\s*[-+]?[\d.,]+\s*")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Table:
    """The rows below the header. With `exact_width`, a short row has lost a field somewhere and is not usable."""

    header: list[str]
    rows: Rows
    exact_width: bool = False
    short_row: str = "too few fields (a note, a footer or a cut row)"


def open_table(path: Path, options: LogOptions) -> Table:
    """Tell the kind of file by its content, and find the header below any title rows."""
    check_file(path)
    with path.open("rb") as stream:
        start = stream.read(4096)
    if start.startswith(b"PK\x03\x04"):
        return _workbook(path, options)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old .xls workbook or an encrypted one. Save it as .xlsx or .csv.")
    lines = partial(_lines, path, options.encoding or _encoding(start))
    first = next((line.strip() for line in lines() if line.strip()), "")
    if first.startswith("{") or path.suffix.lower() in (".jsonl", ".ndjson", ".json"):
        return _json_lines(lines)
    ranked = [
        (_find_header(_split(islice(lines(), _HEAD_ROWS), separator), options), separator) for separator in _SEPARATORS
    ]
    (_, skip, header), separator = max(ranked, key=lambda entry: entry[0][0])
    rows = islice(_split(lines(), separator, len(header)), skip + 1, None)
    return Table(header, rows, exact_width=separator in (_WIDE_GAP, _ANY_GAP))


def _encoding(start: bytes) -> str:
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    if start.count(0) > len(start) / 4 and min(start[0::2].count(0), start[1::2].count(0)) < len(start) / 40:
        return "utf-16-le" if start[1::2].count(0) > start[0::2].count(0) else "utf-16-be"
    if sum(byte < 9 or 13 < byte < 26 for byte in start.rstrip(b"\0")) > len(start) / 50:
        raise InputError(
            "This is not a text file. Logs are .csv, .tsv, .txt, .xlsx or .jsonl; grids are .npy, .npz or .mat."
        )
    return "utf-8"


def _western(error: UnicodeError) -> tuple[str, int]:
    """Digits and usual names are ASCII in every legacy code page, so bytes that are not UTF-8 can be read as cp1252."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("ckm-western", _western)


def _lines(path: Path, encoding: str) -> Iterator[str]:
    try:
        with path.open(encoding=encoding, errors="ckm-western" if encoding == "utf-8" else "strict") as stream:
            while line := stream.readline(_MAX_LINE_CHARS):
                if len(line) == _MAX_LINE_CHARS:
                    raise InputError(f"A line has over {_MAX_LINE_CHARS:,} characters. A log has one sample to a line.")
                yield line.strip("\ufeff\x1a\0")
    except LookupError as error:
        raise InputError(f"{encoding!r} is not an encoding. Try cp1252, cp1251, gbk or shift_jis.") from error
    except UnicodeError as error:
        raise InputError(f"The file is truncated or is not {encoding} text. Save it again as UTF-8.") from error


def _split(lines: Iterable[str], separator: str, width: int | None = None) -> Rows:
    """With the header's `width`, a quote that swallows other rows is an error; without, reading just stops."""
    if separator == _WIDE_GAP:
        yield from (re.split(separator, line.lstrip("# ").strip()) for line in lines)
        return
    stripped = (line.lstrip("# ").strip().replace("\t", " ") for line in lines)
    reader, line_number = (
        csv.reader(stripped if separator == _ANY_GAP else lines, delimiter=separator, skipinitialspace=True),
        0,
    )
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


def _find_header(rows: Rows, options: LogOptions) -> tuple[tuple[int, ...], int, list[str]]:
    """The rank, position and cells of the likeliest header: it names most roles, and rows of numbers follow it."""
    head = list(islice(rows, _HEAD_ROWS))
    numbers = [sum(bool(_NUMBER.fullmatch(cell)) for cell in row) for row in head]
    best: tuple[tuple[int, ...], int, list[str]] = ((-1,), 0, [])
    for index, row in enumerate(head):
        if numbers[index] > len(row) / 2 or not any(cell.strip() for cell in row):
            continue
        below = next((at for at in range(index + 1, len(head)) if numbers[at] >= 2), None)
        data_follows = (0, 0) if below is None else (1, len(head[below]) == len(row))
        rank = (min(header_score(row, options), 3), *data_follows, header_score(row, options), sum(map(bool, row)))
        if rank > best[0]:
            best = (rank, index, row)
    if not best[2] and not any(numbers):
        raise InputError("There is no row of text in it. Export it again.")
    return best


def _json_lines(lines: Callable[[], Iterator[str]]) -> Table:
    def records() -> Iterator[dict[str, str] | str]:
        """Each line flattened, or its text if it is no JSON object. An array with an object to a line serves too."""
        for line in lines():
            try:
                record = json.loads(
                    line.strip(" \t\n[],\x1e") or "{}", parse_float=str, parse_int=str, parse_constant=str
                )
                yield _flattened(record) if isinstance(record, dict) else line
            except (ValueError, RecursionError):
                yield line

    header = list(
        dict.fromkeys(key for record in islice(records(), 10_000) if isinstance(record, dict) for key in record)
    )
    if not header:
        raise InputError("No line holds a whole JSON object. Write JSON Lines, with one sample to a line, in UTF-8.")
    rows = ([record] if isinstance(record, str) else [record.get(key, "") for key in header] for record in records())
    return Table(header, rows, short_row="not a valid JSON object")


def _flattened(record: dict[str, Any], prefix: str = "") -> dict[str, str]:
    flat: dict[str, str] = {}
    for key, value in record.items():
        flat |= _flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: _text(value)}
    return flat


def _text(value: object) -> str:
    return "" if value is None else str(value)


def _workbook(path: Path, options: LogOptions) -> Table:
    names = [name for (name,) in _sheet_rows(path, None)]
    if options.sheet is not None and options.sheet not in names:
        raise unknown_name("sheet", options.sheet, names)
    found = {}
    for name in names if options.sheet is None else [options.sheet]:
        if any(any(row) for row in islice(_sheet_rows(path, name), _HEAD_ROWS)):
            found[name] = _find_header(_sheet_rows(path, name), options)
    if not found:
        raise InputError("The workbook is empty. Export it again.")
    if len(logs := [name for name, (rank, _, _) in found.items() if rank[:2] == (3, 1)]) > 1:
        raise InputError(f"Several sheets hold a log: {', '.join(map(repr, logs))}. Choose one with --sheet.")
    name = max(found, key=lambda name: found[name][0])
    return Table(found[name][2], islice(_sheet_rows(path, name), found[name][1] + 1, None))


def _sheet_rows(path: Path, sheet: str | None) -> Rows:
    """A sheet's rows, with formulas as their stored results; or without a name, a row for each sheet's name."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                raise InputError(
                    f"The workbook unpacks to over {MAX_FILE_BYTES:,} bytes. Split it, or save it as .csv."
                )
        with path.open("rb") as stream, closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book:
            if sheet is None:
                yield from ([page.title] for page in book.worksheets)
                return
            book[sheet].reset_dimensions()  # Some writers state a wrong size, which would cut rows off.
            yield from ([_text(value) for value in row] for row in book[sheet].iter_rows(values_only=True))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets its parsers' many exceptions through.
        raise InputError(f"The file is truncated or is not an .xlsx workbook ({error}). Save it again.") from error
