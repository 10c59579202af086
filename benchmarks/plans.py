"""A flight plan through a full airspace, against one that knows only the grid."""

import contextlib
import io
import itertools
import json
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.timing import Line, alternate, amount, seconds
from ckm_field.commands.plan import main
from ckm_gym import build_map, save_map
from ckm_gym.maps.geo import to_degrees

_ANCHOR = (47.0, 8.0)
ENDS = "--start -985 -985 55 --goal 985 985 55"


def write_place(folder: Path) -> None:
    """`map.npz`, of `paper`'s size with 5,000 buildings; `bare.npz`, its grid alone; `zones.json` and `dem.tif`."""
    import rasterio

    rng = np.random.default_rng(0)
    turns = np.linspace(0, 2 * np.pi, 8, endpoint=False)
    corners = rng.uniform(5, 12, (5000, 8, 1)) * np.column_stack([np.cos(turns), np.sin(turns)])
    footprints = rng.uniform(-950, 950, (5000, 1, 2)) + corners
    heights_m = np.minimum(rng.rayleigh(25, 5000) + 3, 150)
    masts = rng.uniform(-900, 900, (10, 2))
    place = build_map(footprints, heights_m, masts, centre_deg=_ANCHOR, scenario="paper", floor_m=20)
    place = replace(place, measured=rng.random(place.shape) < 0.5, sector_db=None, sector_channel=None)
    save_map(place, folder / "map.npz")
    save_map(
        replace(place, footprints=None, roof_m=None, masts=None, blocked=np.zeros(place.shape, bool)),
        folder / "bare.npz",
    )
    centres = np.column_stack(to_degrees(_ANCHOR, *rng.uniform(-850, 850, (2, 50)))[::-1]).tolist()
    circles = [{"type": "Point", "coordinates": at, "extent": {"subType": "Circle", "radius": 60}} for at in centres]
    (folder / "zones.json").write_text(json.dumps({"features": [{"geometry": circle} for circle in circles]}))
    row, column = np.indices((200, 200))
    transform = rasterio.Affine(3e-4, 0, _ANCHOR[1] - 0.03, 0, -3e-4, _ANCHOR[0] + 0.03)
    with rasterio.open(folder / "dem.tif", "w", "GTiff", 200, 200, 1, "EPSG:4326", transform, "float32") as file:
        file.write(500 + 30 * np.sin(row / 9) * np.cos(column / 13), 1)


def flight_plan() -> Iterator[Line]:
    """`ckm-plan` as a whole, from corner to corner, with its files and its picture."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_place(Path())
        numbers = itertools.count()

        def plan(flags: str) -> None:
            with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
                main(f"{flags} {ENDS} --out {next(numbers)}".split())

        jobs = "map.npz --terrain dem.tif --zones zones.json", "bare.npz"
        ours, theirs = alternate(*(partial(seconds, partial(plan, flags)) for flags in jobs), repeats=3)
    work = "a plan with 5,000 buildings, terrain and 50 zones, over one on the bare grid"
    yield amount(work, ours / theirs, "x", f"{ours:.1f} s against {theirs:.1f} s")
