"""Learned agents. The stable interface is `ckm-train` and the policy names; this package exports no names."""
