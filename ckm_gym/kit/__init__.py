"""All that ckm-gym's other packages use of the simulator, beside its public names. It is internal, and may change."""
