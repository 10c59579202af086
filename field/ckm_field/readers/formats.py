"""Which reader a file needs, told by its content where it can be."""

import re
import zipfile
from contextlib import suppress
from functools import partial
from pathlib import Path

from ckm_field.readers import arrays, json_files, text, vector_files, workbook, xml_files
from ckm_field.readers.options import TableOptions
from ckm_field.readers.table import RawTable, Scorer
from ckm_gym import InputError
from ckm_gym.kit.maps import check_file

_UNREAD = {
    "an old .xls workbook or an encrypted one": (b"\xd0\xcf\x11\xe0",),
    "a Parquet or Arrow table": (b"PAR1", b"ARROW1"),
    "an SQLite database": (b"SQLite format",),
    "a PDF document": (b"%PDF",),
    "a picture or a GeoTIFF": (b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"II*\0", b"MM\0*"),
    "a NetCDF file": (b"CDF\x01", b"CDF\x02", b"CDF\x05"),
    "a PX4 ULog": (b"ULog\x01",),
    "an ArduPilot log": (b"\xa3\x95\x80", b"FMT, 128"),
    "a compressed file; unpack it first": (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!"),
    "a pickle, which can run code": (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"),
    "an NMEA stream": (b"$GP", b"$GN"),
    "a Nemo measurement file": (b"#PRODUCT,",),
}
_UNREAD_SUFFIXES = {".tlog": "a MAVLink telemetry log", ".nc": "a NetCDF file", ".dbf": "a dBase table"}


def refuse_unread(path: Path, start: bytes) -> None:
    """Name a format that is known, and not read."""
    kinds = [kind for kind, marks in _UNREAD.items() if start.startswith(marks)]
    if kind := kinds[0] if kinds else _UNREAD_SUFFIXES.get(path.suffix.lower()):
        raise InputError(f"{path} is {kind}. ckm-gym does not read that format. {text.FORMATS}")


def first_bytes(path: Path) -> bytes:
    """The start of a file that exists and is not too large."""
    check_file(path)
    with path.open("rb") as stream:
        return stream.read(4096)


def open_table(path: Path, options: TableOptions, score: Scorer, key: str | None = None) -> RawTable:
    """The file as a table, with the header found below any title rows."""
    start = first_bytes(path)
    if path.suffix.lower() in arrays.SUFFIXES:
        return arrays.read_table(path, key)
    if vector_files.driver_of(path, start) not in (None, "LIBKML"):  # KML's tracks have data for each point.
        return vector_files.read_table(path, start, options.crs)
    refuse_unread(path, start)
    if start.startswith(b"PK\x03\x04"):
        return _archive(path, options, score)
    lines = partial(text.lines, path, options.encoding or text.encoding_of(start))
    first = text.opening(path, options.encoding or text.encoding_of(start))
    if first.startswith("<") and xml_files.looks_like_xml(first):
        return xml_files.read(lambda: path.open("rb"))
    if re.match(r"\[?\s*{", first) or path.suffix.lower() in json_files.SUFFIXES:
        return json_files.read(path, lines, first, options)
    return text.read(lines, score)


def _archive(path: Path, options: TableOptions, score: Scorer) -> RawTable:
    names = ["xl/"]  # A damaged archive is likeliest to be a workbook, whose reader says so.
    with suppress(zipfile.BadZipFile, OSError), zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if any(name.startswith("xl/") for name in names):
        return workbook.read(path, options.sheet, score)
    if kml := [name for name in names if name.lower().endswith(".kml")]:
        workbook.check_unpacked_size(path)
        return xml_files.read(lambda: zipfile.Path(path, kml[0]).open("rb"))
    kind = "an OpenDocument file" if "content.xml" in names else "a ZIP archive; unpack it first"
    raise InputError(f"{path} is {kind}. ckm-gym does not read that format. {text.FORMATS}")
