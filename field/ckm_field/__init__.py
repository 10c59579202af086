"""Tools for real files and real aircraft: `ckm-map` and `ckm-plan`. Every module here is internal."""
