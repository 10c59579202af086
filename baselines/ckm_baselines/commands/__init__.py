"""`ckm-eval`, `ckm-paper` and `ckm-plan`."""
