"""Excel workbooks."""

import zipfile
from contextlib import closing
from itertools import islice
from pathlib import Path

from ckm_field.readers.headings import HEAD_ROWS, find_header
from ckm_field.readers.table import RawTable, Rows, Scorer, as_text
from ckm_gym import InputError
from ckm_gym.kit.basics import unknown_name
from ckm_gym.kit.maps import MAX_FILE_BYTES


def check_unpacked_size(path: Path) -> None:
    """Refuse an archive that holds more than the limit."""
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError(f"It unpacks to over {MAX_FILE_BYTES:,} bytes. Split it, or save it as .csv.")


def read(path: Path, sheet: str | None, score: Scorer) -> RawTable:
    """The named sheet, or the one that holds a log."""
    names = [name for (name,) in _sheet_rows(path, None)]
    if sheet is not None and sheet not in names:
        raise unknown_name("sheet", sheet, names)
    found = {}
    for name in names if sheet is None else [sheet]:
        if any(any(row) for row in islice(_sheet_rows(path, name), HEAD_ROWS)):
            found[name] = find_header(_sheet_rows(path, name), score)
    if not found:
        raise InputError("The workbook is empty. Export it again.")
    if len(logs := [name for name, heading in found.items() if heading.rank[:2] == (3, 1)]) > 1:
        raise InputError(f"Several sheets hold a log: {', '.join(map(repr, logs))}. Choose one with --sheet.")
    name = max(found, key=lambda name: found[name].rank)
    return found[name].table(_sheet_rows(path, name))


def _sheet_rows(path: Path, sheet: str | None) -> Rows:
    """A sheet's rows, with formulas as their stored results; or without a name, a row for each sheet's name."""
    import openpyxl

    try:
        check_unpacked_size(path)
        with path.open("rb") as stream, closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book:
            if sheet is None:
                yield from ([page.title] for page in book.worksheets)
                return
            book[sheet].reset_dimensions()  # Some writers state a wrong size, which would cut rows off.
            yield from ([as_text(value) for value in row] for row in book[sheet].iter_rows(values_only=True))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets its parsers' many exceptions through.
        raise InputError(f"The file is truncated or is not an .xlsx workbook ({error}). Save it again.") from error
