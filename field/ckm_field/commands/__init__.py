"""`ckm-map` and `ckm-plan`."""
