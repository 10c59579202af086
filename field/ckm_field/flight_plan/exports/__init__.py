"""One small writer for each file of a plan."""

# Version 1 has heights as GeoJSON's third coordinate, and no `heights` or `warnings` in its summary. Up to version 2 a
# flight began and ended at the centres of cells, and its mission set no speed and had no fence. Version 3 has no
# `failsafe`, `assumptions` or stops at waypoints. Version 4 has no `clear_from_m`, and that height as its
# `return_height_m`.
FORMAT_VERSION = 5
