"""Plumbing that `ckm_baselines` and `ckm_agents` share with this package. It holds no truth, and is not stable."""

from ckm_gym.flight.cost_to_go import CostToGo, cost_onward, detours_after
from ckm_gym.flight.fitted import Fitted
from ckm_gym.flight.scores import NORMAL_95, patch_ranks
from ckm_gym.support import plugins
from ckm_gym.support.arrays import Bools, Cell, Floats, Ints
from ckm_gym.support.compiling import advance_clock, clock, helper, is_compiling, kernel, ordering_kernel, signed
from ckm_gym.support.console import console, friendly_errors, progress, warn
from ckm_gym.support.errors import unknown_name
from ckm_gym.support.files import (
    atomic,
    check_version,
    exclusive,
    read_versioned_json,
    require_vacant,
    write_json,
    write_text,
)
from ckm_gym.support.flags import TaskFlags, parse_flags
from ckm_gym.support.intervals import ANY_VALUE, NOT_NEGATIVE, SHARES, Interval, estimate, half_width, show
from ckm_gym.support.memory import Recent
from ckm_gym.support.records import dtype_of
from ckm_gym.support.settings import (
    Settings,
    field_names,
    from_mapping,
    parse_assignments,
    reject_unknown,
    split_commas,
    within,
)
from ckm_gym.support.tables import Table, inert, write_rows

__all__ = [
    "ANY_VALUE",
    "NORMAL_95",
    "NOT_NEGATIVE",
    "SHARES",
    "Bools",
    "Cell",
    "CostToGo",
    "Fitted",
    "Floats",
    "Interval",
    "Ints",
    "Recent",
    "Settings",
    "Table",
    "TaskFlags",
    "advance_clock",
    "atomic",
    "check_version",
    "clock",
    "console",
    "cost_onward",
    "detours_after",
    "dtype_of",
    "estimate",
    "exclusive",
    "field_names",
    "friendly_errors",
    "from_mapping",
    "half_width",
    "helper",
    "inert",
    "is_compiling",
    "kernel",
    "ordering_kernel",
    "parse_assignments",
    "parse_flags",
    "patch_ranks",
    "plugins",
    "progress",
    "read_versioned_json",
    "reject_unknown",
    "require_vacant",
    "show",
    "signed",
    "split_commas",
    "unknown_name",
    "warn",
    "within",
    "write_json",
    "write_rows",
    "write_text",
]
