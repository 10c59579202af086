"""`python -m benchmarks.zones`: the time and the memory of a plan with a country's zones, beside one with none."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from ckm_gym import ChannelMap, save_map

ZONES = 500
CORNERS = 2000


def write_zones(path: Path) -> None:
    """Up to 100 km across, and all within a degree of the map. Those that cover it begin 300 m above the ground."""
    rng = np.random.default_rng(0)
    turn = np.linspace(0, 2 * np.pi, CORNERS)
    features = []
    for number in range(ZONES):
        radius_deg = rng.uniform(0.05, 0.45) * (1 + 0.05 * np.sin(40 * turn))
        middle = rng.uniform(-0.5, 0.5, 2)
        ring = np.add((8, 47), middle) + (radius_deg * [np.cos(turn), np.sin(turn)]).T
        layer = {"lower": 300, "upper": 900, "lowerReference": "AGL", "upperReference": "AGL", "uom": "m"}
        geometry = {"type": "Polygon", "coordinates": [ring.round(7).tolist()], "layer": layer}
        features.append({"type": "Feature", "properties": {"identifier": f"Z{number}"}, "geometry": geometry})
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def main() -> None:
    """Each plan is a process of its own. The first one compiles, if that is needed."""
    with tempfile.TemporaryDirectory() as folder:
        grid = ChannelMap(np.ones((20, 20, 5)), 10, (-100, -100, 10), anchor_deg=(47, 8), datum="ground")
        save_map(grid, Path(folder, "map.npz"))
        write_zones(Path(folder, "zones.json"))
        plan = [str(Path(sys.executable).with_name("ckm-plan")), "map.npz", "--start", "-85", "5", "--goal", "85", "5"]
        for n, (name, flags) in enumerate((("first", []), ("no zones", []), ("zones", ["--zones", "zones.json"]))):
            began = time.perf_counter()
            subprocess.run([*plan, "--out", str(n), *flags], cwd=folder, check=True, capture_output=True)
            most_mb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1000
            print(f"{name}: {time.perf_counter() - began:.1f} s; the most memory so far is {most_mb:.0f} MB")


if __name__ == "__main__":
    main()
