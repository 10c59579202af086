"""Received power by ray tracing, with the same antennas and the same receiver as the 3GPP model."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import shapely

from ckm_field.places.footprints import Footprints
from ckm_field.places.probes import Probes, rectangles
from ckm_field.places.sionna_library import sionna
from ckm_gym import ChannelMap, InputError
from ckm_gym.kit.basics import Floats, Ints, progress
from ckm_gym.kit.maps import Network, Receiver, Scenario, array_gain, null_gain, plane_gain, reached, with_powers

rt, mi, dr = sionna()
_DEPTH = 4
_ANGLES = 3601
_NO_RAY_DB = -40.0
_HILLY = ("san_francisco",)  # Its heights are above some level of its own.
_PROBE_M = 1.0  # The spacing at which a bundled scene's roofs are sampled.
_GROUND_MARGIN_M = 2000.0


class BundledScene:
    """One of Sionna's cities, as far as placing masts and blocking cells need it."""

    def __init__(self, name: str) -> None:
        self.scene = rt.load_scene(getattr(rt.scene, name))
        self.is_flat = name not in _HILLY
        box = self.scene.mi_scene.bbox()
        self._low_m, self._high_m = (np.array(corner, float)[:2] for corner in (box.min, box.max))
        self.span_m = float(np.min(self._high_m - self._low_m))

    def fit(self, scenario: Scenario) -> tuple[Scenario, Floats]:
        """The grid cut to the scene, and its middle: the scene's origin, or the nearest point at which it fits."""
        nx, ny = np.minimum(scenario.shape[:2], (self._high_m - self._low_m) // scenario.cell_m).astype(int).tolist()
        if not nx * ny:
            raise InputError(f"The scene is {self.span_m:.0f} m wide, so no cell fits on it. Give a smaller --cell.")
        half_m = np.array([nx, ny]) * scenario.cell_m / 2
        return replace(scenario, shape=(nx, ny, scenario.shape[2])), np.clip(
            0, self._low_m + half_m, self._high_m - half_m
        )

    def roof_m(self, x_m: Floats, y_m: Floats) -> Floats:
        """The height of the topmost surface over each point, or 0."""
        x, y = (np.ascontiguousarray(axis, np.float32) for axis in np.broadcast_arrays(x_m, y_m))
        rays = mi.Ray3f(mi.Point3f(mi.Float(x.reshape(-1)), mi.Float(y.reshape(-1)), 2000), mi.Vector3f(0, 0, -1))
        return np.asarray(
            np.maximum(2000 - self.scene.mi_scene.ray_intersect_preliminary(rays).t.numpy(), 0).reshape(x.shape), float
        ).round(2)

    def tallest_m(self, x_m: Floats, y_m: Floats, cell_m: float) -> Floats:
        """[x, y]: the highest of those in each column."""
        count = min(math.ceil(cell_m / _PROBE_M), 40)
        offsets = ((np.arange(count) + 0.5) / count - 0.5) * cell_m
        return np.asarray(
            np.max(
                [self.roof_m(x_m[:, None, None] + east, y_m[:, None] + offsets).max(axis=2) for east in offsets], axis=0
            )
        )


def traced_map(
    network: Network, roof_m: Floats, rays: int, seed: int, diffraction: bool = False
) -> tuple[ChannelMap, Floats, str]:
    """The map, each sector's strength, and a sentence on the sampling noise, from two halves of the rays."""
    scenario = network.scenario
    masts = network.masts
    buildings = network.buildings
    blocked = reached(roof_m, network.axes_m()[2], scenario.cell_m)
    scene = _scene_of(network) if isinstance(buildings, Footprints) else buildings.scene  # type: ignore[attr-defined]
    solver = rt.RadioMapSolver()
    receivers = [Receiver(masts, scenario.shape) for _ in range(3)]
    seeds = np.random.default_rng(seed).integers(2**31, size=(len(masts.site), 2))
    # The rays leave on a fixed lattice, so other rays take another count. Each new count is compiled anew.
    counts = (rays // 2 - seeds[0] % (rays // 50)).tolist()
    with progress("tracing sectors", len(masts.site)) as bar:
        for sector, site in enumerate(masts.site.tolist()):
            _tune(scene, float(masts.frequency_ghz[site]))
            scene.tx_array = rt.AntennaArray(_pattern(scenario, float(masts.tilt_deg[site])), mi.Point3f(0, 0, 0))
            scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
            transmitter = rt.Transmitter("sector", masts.sites_m[site].tolist())
            transmitter.orientation = mi.Point3f(math.radians(masts.bearing_deg[sector]), 0, 0)
            dr.make_opaque(transmitter.orientation)  # As a constant, each bearing would be compiled anew.
            scene.add(transmitter)
            probes = Probes(network, float(masts.sites_m[site, 2]))
            surface = _mesh("probes", probes.triangles)
            powers = []
            for count, half_seed in zip(counts, seeds[sector].tolist(), strict=True):
                trace = partial(solver, scene, samples_per_tx=count, seed=half_seed, refraction=False)
                with probes.sharing_rays():
                    gains = probes.by_cell(trace(max_depth=_DEPTH, measurement_surface=surface).path_gain.numpy())
                gains += _diffracted(trace, network) if diffraction else 0
                powers.append(gains * 10 ** ((masts.power_dbm[sector] - scenario.noise_dbm) / 10))
            scene.remove("sector")
            for receiver, power in zip(receivers, [*powers, (powers[0] + powers[1]) / 2], strict=True):
                receiver.add_sector(sector, power)
            bar.done += 1
    (first_db, _), (second_db, _), (sinr_db, serving) = (
        (np.maximum(db, _NO_RAY_DB), best) for db, best in (receiver.best() for receiver in receivers)
    )
    truth = ChannelMap(
        sinr_db.round(3),
        scenario.cell_m,
        network.origin_m,
        blocked,
        quantity="sinr",
        serving=np.where(sinr_db > _NO_RAY_DB, serving, -1),
    )
    noise = (
        f"Sampling noise, at {rays:,} rays a sector: about {np.mean((first_db - second_db)[~blocked] ** 2) / 4:.2f} "
        "dB² in SINR; the two halves of the rays disagree on whether "
        f"{np.mean(((first_db < 0) != (second_db < 0))[~blocked]):.1%} of the cells are below 0 dB, and "
        f"{np.mean(sinr_db[~blocked] <= _NO_RAY_DB):.1%} got no signal. See --rays."
    )
    return (
        with_powers(
            replace(truth, datum="ground" if getattr(buildings, "is_flat", True) else "unknown"), receivers[2].power
        ),
        receivers[2].strength(),
        noise,
    )


def _diffracted(trace: Callable[..., Any], network: Network) -> Floats:
    """The gain of rays that bend round one edge, by flat cell. Sionna counts those on a plane, and not on a mesh."""
    x_m, y_m, z_m = network.axes_m()
    cell_m = network.scenario.cell_m
    only_bent = {"max_depth": 1, "los": False, "specular_reflection": False, "diffraction": True}
    size_m = [(len(axis) - 1e-3) * cell_m for axis in (x_m, y_m)]  # It is rounded up to whole cells.
    plane = {"size": size_m, "cell_size": [cell_m, cell_m], "orientation": [0, 0, 0]}
    centres_m = ([float(x_m.mean()), float(y_m.mean()), height_m] for height_m in z_m.tolist())
    layers = [trace(center=centre_m, **plane, **only_bent).path_gain.numpy()[0].T for centre_m in centres_m]
    return np.stack(layers, axis=-1).reshape(-1)


def _tune(scene: Any, frequency_ghz: float) -> None:
    """Our own materials follow ITU-R P.2040, Table 3."""
    try:
        scene.frequency = frequency_ghz * 1e9
    except ValueError as error:
        raise InputError(f"The scene's materials are not defined at {frequency_ghz:g} GHz. Use 1 to 10 GHz.") from error
    for name, permittivity, conductivity in (
        ("buildings", 5.24, 0.0462 * frequency_ghz**0.7822),
        ("open-ground", 15 * frequency_ghz**-0.1, 0.035 * frequency_ghz**1.63),
    ):
        if (material := scene.radio_materials.get(f"{name}-material")) is not None:
            material.relative_permittivity = permittivity
            material.conductivity = conductivity


def _pattern(scenario: Scenario, tilt_deg: float) -> Any:
    """The sector antenna, from tables of its three factors."""
    elevation = np.linspace(np.pi / 2, -np.pi / 2, _ANGLES)
    azimuth = np.linspace(-np.pi, np.pi, _ANGLES)
    factors = (
        array_gain(np.sin(elevation), np.array(tilt_deg), scenario),
        plane_gain(elevation, scenario),
        plane_gain(azimuth, scenario),
    )
    array, vertical, horizontal = (mi.Float(table.astype(np.float32)) for table in factors)

    def field(zenith: Any, bearing: Any) -> Any:
        turns = bearing / (2 * math.pi) + 0.5
        up, around = (
            mi.UInt32(dr.round(dr.clip(share, 0, 1) * (_ANGLES - 1)))
            for share in (zenith / math.pi, turns - dr.floor(turns))
        )
        element = dr.maximum(
            dr.gather(mi.Float, vertical, up) * dr.gather(mi.Float, horizontal, around), null_gain(scenario)
        )
        return mi.Complex2f(dr.sqrt(dr.gather(mi.Float, array, up) * element), 0)

    return rt.antenna_pattern.PolarizedAntennaPattern(v_pattern=field, polarization="V")


def _mesh(name: str, triangles: Floats | Ints) -> Any:
    """Make a mesh of corners [triangle, 3, 3]. Equal corners merge: rays bend only round edges that two faces share."""
    corners, faces = np.unique(triangles.astype(np.float32).reshape(-1, 3), axis=0, return_inverse=True)
    properties = mi.Properties()
    properties["face_normals"] = True
    properties["bsdf"] = rt.RadioMaterial(f"{name}-material", thickness=1.0)
    mesh = mi.Mesh(name, len(corners), len(triangles), props=properties)
    parameters = mi.traverse(mesh)
    parameters["vertex_positions"] = corners.reshape(-1)
    parameters["faces"] = faces.astype(np.uint32).reshape(-1)
    parameters.update()
    return mesh


def _scene_of(network: Network) -> Any:
    """Concrete prisms on flat ground."""
    buildings: Any = network.buildings
    reach_m = max(np.abs(network.masts.sites_m[:, :2]).max(), -min(network.origin_m[:2])) + _GROUND_MARGIN_M
    parts = {"open-ground": rectangles(np.zeros((1, 3)), (2 * reach_m, 0, 0), (0, 2 * reach_m, 0))}
    if len(walls := buildings.walls()):
        corners = np.column_stack([walls, np.zeros(len(walls))])[
            :, [[0, 1, 5], [2, 3, 5], [2, 3, 4], [0, 1, 5], [2, 3, 4], [0, 1, 4]]
        ]
        pieces, owner = shapely.get_parts(shapely.constrained_delaunay_triangles(buildings.polygons), return_index=True)
        pieces = shapely.orient_polygons(pieces)  # As the walls are, or the eaves would be no shared edges.
        roofs = np.column_stack([shapely.get_coordinates(pieces), buildings.heights_m[owner].repeat(4)]).reshape(
            -1, 4, 3
        )[:, :3]
        parts["buildings"] = np.concatenate([corners.reshape(-1, 3, 3), roofs])
    scene = rt.load_scene()
    meshes = {name: _mesh(name, triangles) for name, triangles in parts.items()}
    scene.edit(add=[rt.SceneObject(mesh, name, radio_material=mesh.bsdf()) for name, mesh in meshes.items()])
    return scene
