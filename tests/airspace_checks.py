"""A plan's files, flown and measured with nothing of the product's but the geometry that it was given."""

import numpy as np
import shapely
from pymavlink import mavwp
from pyproj import Geod

GEOD = Geod(ellps="WGS84")


def degrees(anchor, x, y):
    """Longitude and latitude."""
    x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
    return GEOD.fwd(x * 0 + anchor[1], x * 0 + anchor[0], np.degrees(np.arctan2(x, y)), np.hypot(x, y))[:2]


def metres(anchor, longitude, latitude):
    azimuth, _, away = GEOD.inv(0 * longitude + anchor[1], 0 * longitude + anchor[0], longitude, latitude)
    return away * np.sin(np.radians(azimuth)), away * np.cos(np.radians(azimuth))


def items_of(folder):
    loader = mavwp.MAVWPLoader()
    loader.load(f"{folder}/flight.waypoints")
    return [loader.wp(n) for n in range(loader.count())]


def flown(folder, anchor, home_m=0.0):
    """Points 10 cm apart from the ground up, with heights as seen from where the home altitude is `home_m`."""
    items = [item for item in items_of(folder)[1:] if item.command != 178]
    x, y = metres(anchor, *np.array([(item.y, item.x) for item in items]).T)
    corners = np.column_stack([x, y, [item.z + home_m * (item.frame == 3) for item in items]])
    corners = np.vstack([(x[0], y[0], home_m), corners])
    counts = (10 * np.linalg.norm(np.diff(corners, axis=0), axis=1)).astype(int) + 2
    return np.concatenate([np.linspace(corners[n], corners[n + 1], count) for n, count in enumerate(counts)])


def least_distance_m(points, shapes, tops_m):
    shape, point = shapely.STRtree(flat := shapely.points(points[:, :2])).query(shapes, "dwithin", 30)
    above_m = (points[point, 2] - np.asarray(tops_m)[shape]).clip(0)
    return np.hypot(shapely.distance(flat[point], np.asarray(shapes)[shape]), above_m).min(initial=30)
