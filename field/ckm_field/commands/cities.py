"""`ckm-map cities`: the traced cities of the task `transfer-v1`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ckm_field.places.building import build_place
from ckm_field.places.options import FootprintOptions, MastOptions, PlaceOptions
from ckm_gym import ChannelMap, save_map
from ckm_gym.kit.basics import Settings, say, within

SCENES = ("munich", "etoile", "florence", "san_francisco")
_NETWORK = {"scenario": "metro", "sites": 7}
_CREDIT = "Traced on Sionna RT's scene {}, whose buildings are (c) OpenStreetMap contributors, under the ODbL 1.0."


@dataclass(frozen=True)
class Cities(Settings):
    """Trace the cities of transfer-v1 again, in about a CPU-hour. Run it again to continue after an interruption."""

    out: Path = Path("cities")
    """The folder of maps to write. A map that is there already is left as it is."""
    networks: int = within(12, 1, 1000)
    """Networks on each of Sionna RT's four scenes."""
    rays: int = within(2_000_000, 1000, 2**31)
    """Rays for each sector."""

    def run(self) -> None:
        """Each map has a seed of its own, and every map is kept."""
        for network in range(self.networks):
            for index, scene in enumerate(SCENES):
                path = self.out / f"{scene}-{network:02}.npz"
                if not path.exists():
                    save_map(self._traced(scene, seed=network * len(SCENES) + index), path)
                    say(f"Wrote {path}")

    def _traced(self, scene: Any, seed: int) -> ChannelMap:
        """Trace one network, and keep what a flight needs. Each sector's power would take ten times the room."""
        place = PlaceOptions(scene=scene, rays=self.rays)
        traced = build_place(place, FootprintOptions(), MastOptions(), dict(_NETWORK), seed, {}).channel_map
        by_sector: dict[str, Any] = dict.fromkeys(("sector_db", "sector_power_db", "sector_channel"))
        return replace(traced, sinr_db=traced.sinr_db.round(2), assumptions=(_CREDIT.format(scene),), **by_sector)
