"""A file of zones as features, one for each volume: ED-318, ED-269, OpenAIP, OpenAir, or any file of features."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ckm_field.places.openair import is_openair, openair_features
from ckm_field.readers import text, vector_files
from ckm_field.readers.formats import first_bytes
from ckm_field.readers.vector_files import Feature
from ckm_gym import InputError


def volumes_in(path: Path) -> list[Feature]:
    """A volume's own members are among its properties."""
    start = first_bytes(path)
    vector_files.check_size(path)
    if vector_files.driver_of(path, start):
        return vector_files.read_features(path, start)
    if not start.startswith(b"PK") and is_openair(text.opening(path, text.encoding_of(start))):
        return openair_features(text.lines(path, text.encoding_of(start)))
    return list(_from_json(path, start))


def _from_json(path: Path, start: bytes) -> Iterator[Feature]:
    entries, crs = vector_files.json_features(path, start)
    for number in range(1, len(entries) + 1):
        entry = entries[number - 1]
        entries[number - 1] = None  # Its rings are freed as soon as they are shapes.
        if not isinstance(entry, dict):
            raise InputError(f"Zone {number:,} is no JSON object. Correct or remove it.")
        properties = {name: value for name, value in entry.items() if name != "geometry"} | vector_files.properties_of(
            entry
        )
        if not entry.get("geometry"):
            yield Feature(None, properties, crs)
        for volume in _volumes(entry.get("geometry") or [], {}):
            if not isinstance(outline := volume.get("horizontalProjection", volume), dict):
                raise InputError(f"Zone {number:,} has no outline. Correct or remove it.")
            parts = [properties.get("layer"), volume, volume.get("layer"), outline.get("extent"), outline]
            members = {name: value for part in parts if isinstance(part, dict) for name, value in part.items()}
            if outline.get("type") == "Circle":  # ED-269 gives the radius in the unit of the limits.
                members["radius_in"] = volume.get("uomDimensions")
                outline = {"type": "Point", "coordinates": outline.get("center")}
            members |= {"type": properties.get("type"), "coordinates": None, "horizontalProjection": None}
            yield vector_files.feature_of(
                vector_files.shape_of({"geometry": outline}, number), properties | members, crs
            )


def _volumes(geometry: Any, shared: dict[str, Any]) -> Iterator[dict[str, Any]]:
    if isinstance(geometry, dict) and geometry.get("geometries"):
        geometry, shared = geometry["geometries"], {"layer": geometry.get("layer")}
    for part in geometry if isinstance(geometry, list) else [geometry]:
        if isinstance(part, dict) and part.get("geometries"):
            yield from _volumes(part, shared)
        else:
            yield shared | part if isinstance(part, dict) else {"horizontalProjection": None}
