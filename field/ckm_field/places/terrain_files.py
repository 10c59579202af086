"""A window of one file of elevations: a GeoTIFF, or one of SRTM's .hgt tiles, zipped or not."""

import math
import re
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ckm_field.places.lengths import metres_in
from ckm_field.readers.formats import first_bytes
from ckm_field.readers.workbook import check_unpacked_size
from ckm_gym import InputError
from ckm_gym.kit.basics import Floats, missing_extra
from ckm_gym.kit.maps import MAX_CELLS

_HGT_NAME = re.compile(r"([ns])(\d\d)([ew])(\d\d\d)", re.I)


class Window(NamedTuple):
    """Elevations in metres with NaN for voids; the row and column in them of each point asked for; what was assumed."""

    elevations_m: Floats
    pixels: Floats
    notes: list[str]


def read_window(path: Path, latitude: Floats, longitude: Floats) -> Window | None:
    """Round some points; None if the file holds none of them."""
    start = first_bytes(path)
    if start.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):
        return _from_geotiff(path, latitude, longitude)
    if not zipfile.is_zipfile(path):
        if path.suffix.lower() != ".hgt":
            raise InputError("It is no GeoTIFF and no .hgt tile. Convert it, as with gdal_translate.")
        return _from_hgt(path.name, path.read_bytes(), latitude, longitude)
    try:
        check_unpacked_size(path)
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if name.lower().endswith(".hgt") and Path(name).name[0] != "."]
            if len(names) != 1:
                raise InputError(f"It holds {len(names)} .hgt tiles, not one. Unpack it, and give its files.")
            return _from_hgt(Path(names[0]).name, archive.read(names[0]), latitude, longitude)
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise InputError(f"It is truncated, damaged or encrypted ({error}). Download it again.") from error


def _span(pixels: Floats, shape: tuple[int, ...]) -> tuple[Any, Any] | None:
    """The first row and column that the points need, and how many."""
    low = np.maximum(np.floor(pixels.min(axis=(1, 2))), 0)
    size = np.minimum(np.ceil(pixels.max(axis=(1, 2))) + 1, shape) - low
    if size.prod() > MAX_CELLS and (size > 0).all():
        raise InputError(f"It has over {MAX_CELLS:,} pixels over the map. Resample it to coarser ones.")
    return (low.astype(int), size.astype(int)) if (size > 0).all() else None


def _from_hgt(name: str, content: bytes, latitude: Floats, longitude: Floats) -> Window | None:
    """A square degree of big-endian metres above the geoid, north first. Its name gives the south-west sample."""
    if not (corner := _HGT_NAME.search(name)):
        raise InputError("An .hgt tile is placed by its name, such as N47E008.hgt. Give it that name back.")
    if (side := math.isqrt(len(content) // 2)) not in (1201, 3601) or 2 * side**2 != len(content):
        raise InputError("It is truncated: an .hgt tile has 1201 x 1201 or 3601 x 3601 values. Download it again.")
    south, west = (int(corner[n + 1]) * (-1 if corner[n].lower() in "sw" else 1) for n in (1, 3))
    pixels = np.array([south + 1 - latitude, (longitude - west + 180) % 360 - 180]) * (side - 1)
    if (span := _span(pixels, (side, side))) is None:
        return None
    (row, column), (rows, columns) = span
    values = np.frombuffer(content, ">i2").reshape(side, side)[row : row + rows, column : column + columns]
    return Window(np.where(values == -32768, np.nan, values), pixels - span[0][:, None, None], [])


def _from_geotiff(path: Path, latitude: Floats, longitude: Floats) -> Window | None:
    from pyproj import CRS, Transformer
    from pyproj.exceptions import ProjError

    try:
        import rasterio
    except ModuleNotFoundError as error:
        raise missing_extra("A GeoTIFF", "gis", error) from error
    beside = _sidecar(path)
    alone = rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR", GDAL_PAM_ENABLED="NO")  # No other file is opened.
    try:
        with alone, warnings.catch_warnings(action="ignore"), rasterio.open(path.resolve(), driver="GTiff") as file:
            if file.crs is None or file.transform.is_identity or file.count != 1:
                raise InputError("It is not one band of elevations with a coordinate system. Export it as such.")
            crs = CRS.from_wkt(beside.get("SRS") or file.crs.to_wkt(version="WKT2_2019"))
            x, y = Transformer.from_crs("EPSG:4326", crs.to_2d(), always_xy=True).transform(longitude, latitude)
            if crs.is_geographic:  # The short way round from the file's middle, also across the date line.
                middle = (file.bounds.left + file.bounds.right) / 2
                x = middle + (x - middle + 180) % 360 - 180
            with np.errstate(invalid="ignore"):
                pixels = np.array((~file.transform * (x, y))[::-1]) - 0.5
                if (span := _span(pixels, file.shape)) is None:
                    return None
            window = rasterio.windows.Window(*span[0][::-1], *span[1][::-1])
            values = file.read(1, window=window, masked=True).astype(float).filled(np.nan)
            values[values == float(beside.get("NoDataValue", "nan"))] = np.nan
            scale = float(beside.get("Scale", file.scales[0]))
            offset = float(beside.get("Offset", file.offsets[0]))
            unit_m, notes = _unit_m(beside.get("UnitType") or file.units[0], crs)
    except InputError:
        raise
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError, ProjError, ValueError) as error:
        raise InputError(f"It is truncated or damaged ({error}). Copy or export it again.") from error
    notes += [f"Its values are scaled by {scale:g} and shifted by {offset:g}."] if (scale, offset) != (1, 0) else []
    return Window((values * scale + offset) * unit_m, pixels - span[0][:, None, None], notes)


def _sidecar(path: Path) -> dict[str, str]:
    """What GDAL keeps in an .aux.xml beside a file, and counts before the file's own. Only plain values are read."""
    from defusedxml import ElementTree

    if not (sidecar := path.with_name(f"{path.name}.aux.xml")).is_file():
        return {}
    try:
        root = ElementTree.parse(sidecar).getroot()
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise InputError(f"{sidecar.name} beside it is damaged ({error}). Restore or remove it.") from error
    found = {part.tag: (part.text or "").strip() for part in (*root, *root.findall("PAMRasterBand/*"))}
    if "GeoTransform" in found:
        raise InputError(f"{sidecar.name} beside it moves it. Join the two, as with gdal_translate.")
    return {name: text for name, text in found.items() if text}


def _unit_m(unit: str | None, crs: Any) -> tuple[float, list[str]]:
    upward = [axis for axis in crs.axis_info if axis.direction == "up"]
    if any("ellipsoid" in axis.name.lower() for axis in upward):
        raise InputError(
            "Its elevations are above the ellipsoid, which lies up to 100 m from sea level. Convert them, as with "
            "gdalwarp -t_srs EPSG:4326+5773."
        )
    if unit and math.isnan(metres_in(unit)):
        raise InputError(
            f"Its elevations are in {unit[:40]!r}, which is no unit that ckm-gym knows. Convert them to m."
        )
    if not (upward or unit) and crs.is_projected and crs.axis_info[0].unit_conversion_factor != 1:
        raise InputError(
            "It is laid out in feet, and does not say whether its elevations are feet or metres. Set its band's unit, "
            "as with gdal_edit -units ft."
        )
    unit_m = metres_in(unit) if unit else next((axis.unit_conversion_factor for axis in upward), 1.0)
    unsaid = "unit or datum, and is read as metres" if not unit else "datum, and is read as"
    return unit_m, [] if upward else [f"It names no {unsaid} above sea level."]
