"""The points of KML and GPX. Entities are never expanded, and nothing that a file refers to is fetched."""

import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import IO, Any

from ckm_field.readers.columns import GEOMETRY_HEIGHT, fits
from ckm_field.readers.table import RawTable, from_records
from ckm_field.readers.text import FORMATS
from ckm_gym import InputError

Record = dict[str, str]
_GPX_POINTS = ("trkpt", "wpt", "rtept")
_KML_HEIGHTS = {
    "absolute": "altitude MSL",
    "relativeToGround": "altitude AGL",
    "clampToGround": "",
    "clampToSeaFloor": "",
}
_GPX_NAMES = {"ele": "elevation MSL", "geoidheight": "geoid", "speed": "speed"}


def looks_like_xml(opening: str) -> bool:
    """Whether a file is XML, as against a text table whose headings stand in angle brackets."""
    return bool(re.match(r"<(\?xml|!|[\w:]*(kml|gpx|html)\b|[\w:]+\s+[\w:]+=)|<([\w:]+)>.*</", opening, re.I | re.S))


def read(opened: Callable[[], IO[bytes]]) -> RawTable:
    """A row for each point."""
    table = from_records(lambda: _records(opened), "not a point")
    if not table.header:
        raise InputError("It holds no points. A log has a placemark or a track point for each sample.")
    return table


@lru_cache(maxsize=1024)
def _local(tag: str) -> str:
    return tag.rpartition("}")[2]


def _decoded(stream: IO[bytes]) -> IO[Any]:
    """The parser knows no multi-byte code page, such as GBK, so Python decodes what a file declares."""
    declared = re.match(rb"<\?xml[^>]*encoding=[\"']([\w-]+)", stream.read(200))
    stream.seek(0)
    return io.TextIOWrapper(stream, declared[1].decode()) if declared and b"utf" not in declared[1].lower() else stream


def _records(opened: Callable[[], IO[bytes]]) -> Iterator[Record | None]:
    from defusedxml import DefusedXmlException, ElementTree

    parents: list[Any] = []
    try:
        with opened() as stream:
            for event, element in ElementTree.iterparse(_decoded(stream), ("start", "end")):
                if event == "start":
                    if not parents and _local(element.tag) not in ("kml", "gpx", "Document"):
                        raise InputError(
                            f"It is XML of the kind <{_local(element.tag)[:40]}>, which ckm-gym does not read. "
                            f"{FORMATS}"
                        )
                    parents.append(element)
                    continue
                parents.pop()
                if (name := _local(element.tag)) == "Placemark" or name in _GPX_POINTS:
                    yield from _placemark(element) if name == "Placemark" else [_gpx_point(element)]
                    del parents[-1][:]
    except InputError:
        raise
    except DefusedXmlException as error:
        raise InputError(
            "It declares XML entities, which are not expanded. Remove its DOCTYPE, or export it again."
        ) from error
    except (ElementTree.ParseError, LookupError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"It is truncated or is not well-formed XML ({error}). Export it again.") from error


def _gpx_point(point: Any) -> Record:
    leaves = {
        _local(leaf.tag): (leaf.text or "").strip() for leaf in point.iter() if leaf is not point and not len(leaf)
    }
    named = {_GPX_NAMES.get(name, name): value for name, value in leaves.items()}
    return named | {"latitude": point.get("lat", ""), "longitude": point.get("lon", "")}


def _placemark(placemark: Any) -> Iterator[Record | None]:
    """A point with its data, or the points of a track with theirs."""
    fields = Record()
    series = dict[str, list[str]]()
    points = []
    is_point = False
    height = GEOMETRY_HEIGHT
    for part in placemark.iter():
        name = _local(part.tag)
        content = (part.text or "").strip()
        if name in ("Data", "SimpleData"):
            values = [child.text or "" for child in part if _local(child.tag) == "value"]
            fields[part.get("name", "")] = values[0] if values else content
        elif name == "SimpleArrayData":
            series[part.get("name", "")] = [child.text or "" for child in part]
        elif name == "when":
            series.setdefault("time", []).append(content)
        elif name == "altitudeMode":
            height = _KML_HEIGHTS.get(content, height)
        elif name == "coord" or (name == "coordinates" and is_point):
            points.append(content.replace(",", " ").split())
        elif name in ("name", "description") and len(content) < 100:
            fields.setdefault(name, content)
        is_point = name == "Point" or (is_point and name != "coordinates")
    names = (
        "longitude",
        "latitude",
        *([height] if bool(height) and not any(fits("height", name) for name in fields | series) else []),
    )
    fields = {name: value for name, value in fields.items() if not (fits("latitude", name) or fits("longitude", name))}
    for index, point in enumerate(points):
        along = {name: values[index] for name, values in series.items() if len(values) == len(points)}
        yield fields | along | dict(zip(names, point, strict=False))
    if not points:
        yield None
