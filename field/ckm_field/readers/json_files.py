"""JSON Lines, JSON lists, and the points of GeoJSON."""

import json
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from ckm_field.readers import text
from ckm_field.readers.columns import GEOMETRY_HEIGHT, fits
from ckm_field.readers.options import TableOptions
from ckm_field.readers.table import RawTable, as_text, flattened, from_records
from ckm_gym import InputError

SUFFIXES = (".jsonl", ".ndjson", ".json", ".geojson")
_NO_OBJECT = "not a valid JSON object"
_AS_WRITTEN: dict[str, Any] = {"parse_float": str, "parse_int": str, "parse_constant": str}


def read(path: Path, lines: Callable[[], Iterator[str]], opening: str, options: TableOptions) -> RawTable:
    """`opening` is the start of the text."""
    if '"FeatureCollection"' in opening or '"features"' in opening:
        document = load(path, options.encoding, object_hook=_compacted, **_AS_WRITTEN)
        features = features_of(document)
        table = from_records(lambda: map(_point, features), "not a point", named_crs(document))
        problem = "It has no Point features. A log has a point for each sample, with the value among its properties."
    elif opening.startswith("[") and not _line("{" + opening.partition("{")[2].partition("\n")[0]):
        entries = load(path, options.encoding, **_AS_WRITTEN)
        table = from_records(
            lambda: (flattened(entry) if isinstance(entry, dict) else None for entry in entries), _NO_OBJECT
        )
        problem = "Its list holds no JSON object. Write an object for each sample."
    else:
        table = from_records(lambda: map(_line, lines()), _NO_OBJECT)
        problem = "No line holds a whole JSON object. Write JSON Lines, with one sample to a line, in UTF-8."
    if not table.header:
        raise InputError(problem)
    return table


def load(path: Path, encoding: str | None = None, **options: Any) -> Any:
    """A whole JSON document."""
    try:
        return json.loads(text.whole(path, encoding), **options)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is truncated or is not valid JSON ({error}). Export it again as GeoJSON.") from error


def features_of(document: Any) -> list[Any]:
    """The features of a GeoJSON collection."""
    features = document.get("features") if isinstance(document, dict) else None
    if not isinstance(features, list):
        raise InputError("It is JSON, but has no list of `features`. Export it as a GeoJSON FeatureCollection.")
    return features


def named_crs(document: dict[str, Any]) -> str | None:
    """The CRS that a collection names, as GeoJSON did before RFC 7946."""
    crs = document.get("crs")
    properties = crs.get("properties") if isinstance(crs, dict) else crs
    name = properties.get("name") or properties.get("code") if isinstance(properties, dict) else properties
    return None if name is None else str(name)


def _compacted(record: dict[str, Any]) -> Any:
    """A point as a tuple as soon as it is parsed, which keeps a million of them within memory."""
    is_point = record.get("type") == "Point" and isinstance(record.get("coordinates"), list)
    return tuple(record["coordinates"]) if is_point else record


def _point(feature: Any) -> dict[str, str] | None:
    """Properties that repeat the position give way to the geometry; a height among them takes its place."""
    if not isinstance(feature, dict) or not isinstance(point := feature.get("geometry"), tuple):
        return None
    return at_position(flattened(feature["properties"]) if isinstance(feature.get("properties"), dict) else {}, point)


def at_position(record: dict[str, str], point: Sequence[Any]) -> dict[str, str]:
    """A row of properties with a geometry's longitude, latitude and, if it has one, height."""
    names = ("longitude", "latitude", *([GEOMETRY_HEIGHT] if not any(fits("height", name) for name in record) else []))
    kept = {name: value for name, value in record.items() if not (fits("latitude", name) or fits("longitude", name))}
    return kept | dict(zip(names, map(as_text, point), strict=False))


def _line(line: str) -> dict[str, str] | None:
    """An array with an object to a line serves too."""
    try:
        record = json.loads(line.strip(" \t\n[],\x1e") or "{}", object_hook=_compacted, **_AS_WRITTEN)
    except (ValueError, RecursionError):
        return None
    if not isinstance(record, dict):
        return None
    return _point(record) if record.get("type") == "Feature" else flattened(record)
