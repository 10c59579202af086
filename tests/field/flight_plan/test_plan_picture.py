import numpy as np
import shapely
from shapely.plotting import patch_from_polygon

from ckm_field.flight_plan.exports.picture import outlines_of


def test_outlines_are_those_that_shapely_draws():
    courtyard = shapely.box(0, 0, 9, 9) - shapely.box(1, 1, 3, 3) - shapely.box(5, 5, 7, 7)
    wings = [shapely.box(20, 0, 22, 2, ccw=False), shapely.Point(30, 0).buffer(2)]
    shapes = [courtyard, shapely.Point(0, 0), shapely.MultiPolygon(wings), shapely.Polygon()]
    for ours, polygon in zip(outlines_of(shapes), shapely.orient_polygons([courtyard, *wings]), strict=True):
        theirs = patch_from_polygon(polygon).get_path()
        np.testing.assert_array_equal(ours.vertices, theirs.vertices)
        np.testing.assert_array_equal(ours.codes, theirs.codes)


def test_shapes_without_an_area_have_no_outline():
    assert outlines_of([]) == outlines_of([shapely.LineString([(0, 0), (1, 1)])]) == []
