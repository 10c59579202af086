"""Size limits, checked before memory is taken."""

import math
from collections.abc import Sequence
from pathlib import Path

from ckm_gym.support.errors import InputError

MAX_CELLS = 16_000_000  # 40 times the `paper` scenario.
MAX_ROWS = 20_000_000
MAX_FILE_BYTES = 2_000_000_000
MAX_ABS_DB = 1000.0
MAX_LINK_CELLS = 400_000_000  # Received power is kept for every sector in every cell.
MAX_HYSTERESIS_DB = 20.0


def check_cells(
    shape: Sequence[int], what: str, cure: str = "Use larger cells or a smaller area.", limit: int = MAX_CELLS
) -> None:
    """Refuse a grid with more cells than the limit."""
    cells = math.prod(int(side) for side in shape)
    if cells > limit:
        raise InputError(f"{what} has {describe_shape(shape)} = {cells:,} cells; the limit is {limit:,}. {cure}")


def check_file(path: Path) -> None:
    """Refuse a file that is absent, empty or over the size limit."""
    if not path.is_file():
        raise InputError(f"{path} is {'a folder, not a file' if path.is_dir() else 'not found'}. Check the path.")
    size = path.stat().st_size
    if size == 0:
        raise InputError(f"{path} is empty. Copy or export it again.")
    if size > MAX_FILE_BYTES:
        raise InputError(f"{path} has {size:,} bytes; the limit is {MAX_FILE_BYTES:,}. Split or thin it.")


def describe_shape(shape: Sequence[int]) -> str:
    """A shape as people write it: 40 x 40 x 5."""
    return " x ".join(str(int(side)) for side in shape)
