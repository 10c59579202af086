"""The obstacles of an OpenStreetMap extract that lack some of their nodes or ways. GDAL shrinks or drops them."""

from pathlib import Path
from typing import Any

import shapely

from ckm_field.readers.vector_files import Feature
from ckm_gym import InputError


def incomplete_features(path: Path) -> list[Feature]:
    """Each tagged way or multipolygon with a part missing, as the points that are there; with none, as no shape."""
    from defusedxml import ElementTree

    nodes = dict[str, tuple[float, float]]()
    ways = dict[str, list[str]]()
    wanted = list[tuple[Any, list[str]]]()
    try:
        for _, element in ElementTree.iterparse(path):
            if element.tag not in ("node", "way", "relation"):
                continue
            tags = {tag.get("k"): tag.get("v") for tag in element.iter("tag")}
            if element.tag == "node" and element.get("lat") is not None:
                nodes[element.get("id")] = float(element.get("lon")), float(element.get("lat"))
            elif element.tag == "way":
                ways[element.get("id")] = [node.get("ref") for node in element.iter("nd")]
                wanted += [(tags, [element.get("id")])] if tags else []
            elif tags.get("type") == "multipolygon":
                wanted.append(
                    (tags, [member.get("ref") for member in element.iter("member") if member.get("type") == "way"])
                )
            element.clear()
    except (ElementTree.ParseError, ValueError, TypeError, LookupError) as error:
        raise InputError(f"It is truncated or is not well-formed XML ({error}). Export it again.") from error
    found = []
    for tags, members in wanted:
        needed = [node for way in members for node in ways.get(way, ["of a missing way"])]
        if len(points := [nodes[node] for node in needed if node in nodes]) < len(needed) or not needed:
            found.append(Feature(shapely.MultiPoint(points) if points else None, tags, None))
    return found
