"""Array types, errors, settings, files, the console, statistics and compiling."""

from ckm_gym.support import plugins
from ckm_gym.support.arrays import Bools, Cell, Floats, Ints
from ckm_gym.support.compiling import clock, helper, is_compiling, kernel, ordering_kernel, signed
from ckm_gym.support.console import console, friendly_errors, progress, say, warn
from ckm_gym.support.errors import printable, unknown_name
from ckm_gym.support.files import (
    atomic,
    check_version,
    exclusive,
    is_vacant,
    new_folder,
    read_versioned_json,
    require_new_file,
    require_vacant,
    write_json,
    write_text,
)
from ckm_gym.support.flags import TaskFlags, parse_flags
from ckm_gym.support.hashing import mix
from ckm_gym.support.intervals import (
    ANY_VALUE,
    NOT_NEGATIVE,
    SHARES,
    Interval,
    Limits,
    estimate,
    half_width,
    plus_minus,
    show,
)
from ckm_gym.support.machine import USABLE_SHARE, memory_bytes
from ckm_gym.support.plugins import missing_extra
from ckm_gym.support.records import dtype_of
from ckm_gym.support.settings import (
    Settings,
    field_names,
    from_mapping,
    parse_assignments,
    picked,
    reject_unknown,
    source_and_settings,
    split_commas,
    within,
)
from ckm_gym.support.tables import TextTable, inert, latex_of, quoting_for, write_rows
