"""The surfaces on which the tracer's rays are counted, and the way from their counts to each cell's power.

Each cell has a level square through its centre. A level square catches no level ray, so it would miss the direct ray
and those off the walls in the layer at a mast's own height. There each cell also has two low upright fins, and a ray
counts on each of the three by the share of their area that it sees.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

import numpy as np

from ckm_field.places.sionna_library import sionna
from ckm_gym.kit.basics import Floats
from ckm_gym.kit.maps import Network

rt, mi, dr = sionna()
_FIN_SHARE = 0.2  # A fin's height, in cells.
_CORNERS = np.array([[[-1, -1], [1, -1], [1, 1]], [[-1, -1], [1, 1], [-1, 1]]]) / 2


def rectangles(centres_m: Floats, one_side_m: tuple[float, ...], other_side_m: tuple[float, ...]) -> Floats:
    """Two triangles around each of some points, as corners [triangle, 3, 3]."""
    return np.asarray((centres_m[:, None, None] + _CORNERS @ [one_side_m, other_side_m]).reshape(-1, 3, 3))


class Probes:
    """The surfaces that catch the rays of one mast."""

    def __init__(self, network: Network, mast_m: float) -> None:
        cell_m = network.scenario.cell_m
        *_, heights_m = network.axes_m()
        centres_m = np.stack(np.meshgrid(*network.axes_m(), indexing="ij"), axis=-1)
        self._shape = network.scenario.shape
        nearest = int(np.abs(heights_m - mast_m).argmin())
        self._finned = nearest if abs(heights_m[nearest] - mast_m) < cell_m else None
        east = (cell_m, 0, 0)
        north = (0, cell_m, 0)
        up = (0, 0, _FIN_SHARE * cell_m)
        parts = [rectangles(centres_m.reshape(-1, 3), east, north)]
        if self._finned is not None:
            parts += [rectangles(centres_m[:, :, nearest].reshape(-1, 3), side, up) for side in (east, north)]
        self.triangles = np.concatenate(parts)

    def by_cell(self, gains: Floats) -> Floats:
        """The gain by flat cell, from the gain on each triangle."""
        level, fins = np.split(gains.reshape(-1, 2).mean(axis=1, dtype=float), [np.prod(self._shape)])
        if self._finned is not None:
            level.reshape(self._shape)[:, :, self._finned] += fins.reshape(2, *self._shape[:2]).sum(axis=0)
        return level

    @contextmanager
    def sharing_rays(self) -> Iterator[None]:
        """Sionna counts a ray in full on every surface, so within this block its radio map is ours."""
        finned = self._finned
        layers = self._shape[2]
        level_triangles = 2 * int(np.prod(self._shape))
        plain: Any = rt.MeshRadioMap

        class Shared(plain):  # type: ignore[misc]
            def add_paths(self, e_fields: Any, array_w: Any, si: Any, k_world: Any, *more: Any, **named: Any) -> None:
                is_fin = si.prim_index >= level_triangles
                k = dr.abs(k_world)
                seen = dr.abs(dr.dot(si.n, k_world)) * dr.select(is_fin, _FIN_SHARE, 1.0)
                share = seen / (k.z + _FIN_SHARE * (k.x + k.y))
                root = dr.sqrt(dr.select(is_fin | (si.prim_index // 2 % layers == finned), share, 1.0))
                super().add_paths([field * root for field in e_fields], array_w, si, k_world, *more, **named)

        with patch(f"{rt.RadioMapSolver.__module__}.MeshRadioMap", plain if finned is None else Shared):
            yield
