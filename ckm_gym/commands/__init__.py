"""The `ckm-map` command, and what every command shares."""
