"""Features with a geometry: GeoPackage, Shapefile, FlatGeobuf, OpenStreetMap and KML through GDAL, and GeoJSON.

GeoJSON is parsed as JSON. GDAL would follow a link in its `crs`, drop a broken ring without a word, and lose the
limits that a zone keeps inside its geometry.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ckm_field.readers import json_files, text
from ckm_field.readers.table import RawTable, flattened, from_records
from ckm_field.readers.workbook import check_unpacked_size
from ckm_gym import InputError
from ckm_gym.kit.basics import missing_extra
from ckm_gym.kit.maps import from_crs

FORMATS = "Give GeoJSON, GeoJSONSeq, GeoPackage, Shapefile (also zipped), FlatGeobuf, KML or .osm."
_NAME_THE_CRS = "Name the file's coordinate system, as in --crs EPSG:2154."
MAX_FEATURES = 500_000
MAX_BYTES = 500_000_000
_SUFFIXES = {"GPKG": ".gpkg", "ESRI Shapefile": ".shp", "FlatGeobuf": ".fgb", "OSM": ".osm", "LIBKML": ".kml"}
_LISTS = ("features", "UASZoneList", "items")  # GeoJSON's, ED-269's and OpenAIP's.
_LONG_RING = 20
_BESIDE_A_SHAPEFILE = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_GDAL_SETTINGS = {
    "OGR_SQLITE_STATIC_VIRTUAL_OGR": "NO",
    "SPATIALITE_LOAD": "NO",
    "LIBKML_EXTERNAL_STYLE": "NO",
    "PROJ_NETWORK": "OFF",
    "OSM_USE_CUSTOM_INDEXING": "NO",  # Editors write nodes out of order.
}


class Feature(NamedTuple):
    """A Shapely geometry or None, in the coordinate system that the file names, if it names one.

    The shape is flat, since a third coordinate is an elevation as often as a height. `thirds` is the range of those.
    """

    shape: Any
    properties: dict[str, Any]
    crs: str | None
    thirds: tuple[float, float] | None = None


def driver_of(path: Path, start: bytes) -> str | None:
    """GDAL's driver for a file that begins so; None if it is of no such format."""
    names: list[str] = []
    if start.startswith(b"PK\x03\x04"):
        with suppress(zipfile.BadZipFile, OSError), zipfile.ZipFile(path) as archive:
            names = [name.lower() for name in archive.namelist()]
    marks = {
        "GPKG": start.startswith(b"SQLite format") and start[68:70] == b"GP",
        "ESRI Shapefile": start.startswith(b"\0\0\x27\x0a") or any(name.endswith(".shp") for name in names),
        "FlatGeobuf": start.startswith(b"fgb\x03"),
        "OSM": re.match(rb"[^{]*<osm[\s>]", start) or start[4:15] == b"\n\tOSMHeader",
        "LIBKML": re.match(rb"[^{]*<(\w+:)?kml[\s>]", start) or any(name.endswith(".kml") for name in names),
    }
    return next((driver for driver, is_marked in marks.items() if is_marked), None)


def read_features(path: Path, start: bytes) -> list[Feature]:
    """Every feature of every layer."""
    check_size(path)
    if driver := driver_of(path, start):
        features = list(_through_gdal(path, driver))
    else:
        entries, crs = json_features(path, start)
        features = [feature_of(shape_of(entry, n), properties_of(entry), crs) for n, entry in enumerate(entries, 1)]
    _check_count(features)
    return features


def check_size(path: Path) -> None:
    """Refuse a file of features that is over the limit."""
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} has over {MAX_BYTES:,} bytes, which is the limit. Crop it to the place.")


def _check_count(features: list[Any]) -> None:
    if len(features) > MAX_FEATURES:
        raise InputError(f"It has over {MAX_FEATURES:,} features, which is the limit. Crop it to the place.")


def feature_of(shape: Any, properties: dict[str, Any], crs: str | None) -> Feature:
    """Make a feature of a shape that may have a third coordinate."""
    import shapely

    if shape is None or not shape.has_z:
        return Feature(shape, properties, crs)
    thirds = np.nan_to_num(shapely.get_coordinates(shape, include_z=True)[:, 2], posinf=0, neginf=0)
    span = (float(thirds.min()), float(thirds.max())) if thirds.any() else None
    return Feature(shapely.force_2d(shape), properties, crs, span)


def json_features(path: Path, start: bytes) -> tuple[list[Any], str | None]:
    """The entries of a GeoJSON collection or sequence, and the coordinate system that it names."""
    check_size(path)
    if start.startswith((b"PK", b"SQLite")) or not (content := text.whole(path, None).strip()).startswith(("{", "[")):
        raise InputError(f"It is of no format that ckm-gym reads, or is not valid JSON. {FORMATS}")
    documents = []
    at = 0
    decoder = json.JSONDecoder(object_hook=_compacted)
    try:
        while at < len(content):
            document, at = decoder.raw_decode(content, at)
            documents.append(document)
            while content[at : at + 1].isspace():  # The record separator counts as a space.
                at += 1
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is truncated or is not valid JSON ({error}). Export it again as GeoJSON.") from error
    entries = [entry for document in documents for entry in _entries(document)]
    _check_count(entries)
    return entries, json_files.named_crs(documents[0]) if isinstance(documents[0], dict) else None


def _entries(document: Any) -> list[Any]:
    if isinstance(document, list):
        return document
    if isinstance(document, dict) and "geometry" in document:
        return [document]
    lists = [document[key] for key in _LISTS if isinstance(document, dict) and isinstance(document.get(key), list)]
    return [entry for listed in lists for entry in listed] if lists else json_files.features_of(document)


def _compacted(record: dict[str, Any]) -> dict[str, Any]:
    """Long rings as arrays as soon as they are parsed, which takes an eighth of the memory."""

    def compact(value: Any) -> Any:
        if not (isinstance(value, list) and value and isinstance(value[0], list)):
            return value
        if len(value) > _LONG_RING and value[0] and not isinstance(value[0][0], list):
            with suppress(TypeError, ValueError, OverflowError):
                return np.array(value, float)
        return [compact(part) for part in value]

    return record | {"coordinates": compact(record["coordinates"])} if "coordinates" in record else record


def properties_of(entry: Any) -> dict[str, Any]:
    """A GeoJSON feature's properties that have a value, with OpenStreetMap's `tags` among them."""
    properties = entry.get("properties") if isinstance(entry, dict) else None
    properties = properties if isinstance(properties, dict) else {}
    properties = properties | (properties["tags"] if isinstance(properties.get("tags"), dict) else {})
    return {name: value for name, value in properties.items() if value is not None}


def shape_of(entry: Any, number: int) -> Any:
    """A GeoJSON feature's geometry."""
    import shapely

    if not isinstance(entry, dict) or not entry.get("geometry"):
        return None
    try:
        with np.errstate(invalid="ignore"):
            shape = shapely.geometry.shape(_regular(entry["geometry"]))
        if not np.isfinite(shapely.get_coordinates(shape)).all():
            raise ValueError
    except (
        TypeError,
        ValueError,
        LookupError,
        AttributeError,
        OverflowError,
        RecursionError,
        shapely.errors.ShapelyError,
    ) as error:
        name = f" ({str(entry['id'])[:60]})" if "id" in entry else ""
        raise InputError(
            f"Feature {number:,}{name}: its rings are not lists of three or more finite positions. "
            "Correct or remove it."
        ) from error
    return shape


def _regular(value: Any) -> Any:
    """Give every position three numbers."""
    if isinstance(value, dict):
        return value | {key: _regular(value[key]) for key in ("coordinates", "geometries") if key in value}
    if isinstance(value, np.ndarray):
        return np.column_stack([value[:, [0, 1]], value[:, 2] if value.shape[1] > 2 else np.zeros(len(value))])
    if not value or isinstance(value[0], list | dict | np.ndarray):
        return [_regular(part) for part in value]
    return [float(value[0]), float(value[1]), float(value[2] or 0) if len(value) > 2 else 0.0]


def in_degrees(features: list[Feature], given_crs: str | None, cure: str = _NAME_THE_CRS) -> Any:
    """The shapes in longitude and latitude. `given_crs` serves a file that names none and is not in degrees."""
    import shapely

    shapes = np.array([feature.shape for feature in features], object)
    for own_crs in dict.fromkeys(feature.crs for feature in features):
        chosen = np.flatnonzero([feature.crs == own_crs for feature in features])
        if own_crs is None and not (np.abs(shapely.total_bounds(shapes[chosen])) > (180, 90, 180, 90)).any():
            continue
        given, owner = shapely.get_coordinates(shapes[chosen], return_index=True)
        crs = own_crs or given_crs
        corners = np.column_stack(from_crs(crs, *given.T)[::-1]) if crs else given
        if (astray := ~(np.abs(corners) <= (180, 90)).all(axis=1)).any():
            x, y = given[astray][0]
            raise InputError(
                f"Shape {chosen[owner[astray][0]] + 1:,} has the position ({x:g}, {y:g}), which is no place on Earth "
                f"in {(crs or 'longitude and latitude')[:60]}. {cure}"
            )
        shapes[chosen] = shapely.set_coordinates(shapes[chosen], corners)
    return shapes


def read_table(path: Path, start: bytes, given_crs: str | None) -> RawTable:
    """A row for each feature, at its middle. Of OpenStreetMap's, only masts and towers count."""
    import shapely

    everything = read_features(path, start)
    features = [feature for feature in everything if feature.shape is not None and not feature.shape.is_empty]
    unplaced: list[Any] = [None] * (len(everything) - len(features))
    if driver_of(path, start) == "OSM":
        features = [
            feature for feature in features if re.search("mast|tower|antenna", str(feature.properties.get("man_made")))
        ]
    if not features:
        raise InputError("It holds no points. Export the masts or the samples as points.")
    middles = shapely.get_coordinates(shapely.centroid(in_degrees(features, given_crs))).tolist()
    rows = [
        json_files.at_position(flattened(feature.properties), middle)
        for feature, middle in zip(features, middles, strict=True)
    ]
    return from_records(lambda: iter([*rows, *unplaced]), "not a point")


def _through_gdal(path: Path, driver: str) -> Iterator[Feature]:
    """The file is copied under a plain name, so that neither its path nor its neighbours can steer GDAL."""
    import shapely

    try:
        import pyogrio
    except ModuleNotFoundError as error:
        raise missing_extra(f"Reading {path.name}", "gis", error) from error
    others = ",".join(name for name in pyogrio.list_drivers() if name != driver)
    settings = os.environ | _GDAL_SETTINGS | {"GDAL_SKIP": others}
    with tempfile.TemporaryDirectory() as folder:
        for file in _copies(path, _SUFFIXES[driver], Path(folder)):
            command = [
                sys.executable,
                "-P",
                str(Path(__file__).with_name("gdal_process.py")),
                file.name,
                str(MAX_FEATURES + 1),
            ]
            done = subprocess.run(command, cwd=folder, env=settings, capture_output=True, check=False)
            said = done.stderr.decode(errors="replace").strip().splitlines() or ["no reason given"]
            if done.returncode or any(re.search("(?i)error|fail|cannot", line) for line in said):
                raise InputError(f"{path} is truncated or damaged ({said[-1][:200]}). Export it again.")
            for layer in json.loads(done.stdout):
                for shape, properties in layer["features"]:
                    tags = re.findall(
                        r'"((?:[^"\\]|\\.)*)"=>"((?:[^"\\]|\\.)*)"', str(properties.pop("other_tags", ""))
                    )
                    yield feature_of(shapely.from_wkb(shape, on_invalid="fix"), properties | dict(tags), layer["crs"])


def _copies(path: Path, suffix: str, folder: Path) -> list[Path]:
    """The files to read, out of an archive or with those that belong beside them."""
    wanted = _BESIDE_A_SHAPEFILE if suffix == ".shp" else (suffix,)
    if zipfile.is_zipfile(path) and suffix in (".shp", ".kml"):
        check_unpacked_size(path)
        try:
            with zipfile.ZipFile(path) as archive:
                names = [Path(name) for name in archive.namelist() if not Path(name).name.startswith(".")]
                stems = [name.with_suffix("") for name in names if name.suffix.lower() == suffix]
                for name in (name for name in names if name.suffix.lower() in wanted and name.with_suffix("") in stems):
                    target = folder / f"{stems.index(name.with_suffix(''))}{name.suffix.lower()}"
                    target.write_bytes(archive.read(name.as_posix()))
        except (zipfile.BadZipFile, zlib.error, KeyError, RuntimeError, EOFError) as error:
            raise InputError(f"{path} is truncated, damaged or encrypted ({error}). Pack it again.") from error
    else:
        shutil.copyfile(path, folder / f"0{suffix}")
        for other in path.parent.iterdir() if suffix == ".shp" else ():
            if other.stem == path.stem and other.suffix.lower() in wanted[1:]:
                shutil.copyfile(other, folder / f"0{other.suffix.lower()}")
    files = sorted(folder.glob(f"*{suffix}"))
    for file in files:
        if suffix == ".shp" and not (file.with_suffix(".shx").exists() and file.with_suffix(".dbf").exists()):
            raise InputError(f"{path} is a shapefile without its .shx or its .dbf. Keep those and the .prj beside it.")
        if suffix in (".kml", ".osm") and re.search(rb"<!ENTITY|<(\w+:)?NetworkLink[\s>]", file.read_bytes()):
            raise InputError(f"{path} has XML entities or links to other files, which are not followed. Save it whole.")
    return files
