"""NumPy, MATLAB and HDF5 files: one array as a grid, or a table of points. Sizes are checked before reading."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ckm_field.readers import text
from ckm_field.readers.table import RawTable, numbered
from ckm_gym import InputError
from ckm_gym.kit.basics import Floats
from ckm_gym.kit.maps import MAX_CELLS, array_shapes, check_cells, check_file, describe_shape, read_array

SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".hdf", ".he5")
_NOT_NUMBERS = ("struct", "cell", "char", "object", "sparse", "function", "opaque")
_MOST_COLUMNS = 12
_LEAST_ROWS = 8
Shapes = dict[str, tuple[int, ...]]


def read_grid(path: Path, key: str | None) -> tuple[str, NDArray[Any]]:
    """The array's name, and the array in its own type, with its axes as NumPy or MATLAB shows them."""
    if path.suffix.lower() == ".npy":
        return path.stem, _numbers(path, read_array(path))
    if path.suffix.lower() not in SUFFIXES:
        if (values := matrix_in_text(path)) is None:
            raise InputError(f"{path} is no grid: that has rows of equally many numbers, and no heading.")
        return path.stem, values
    with _contents(path) as (shapes, read):
        name = _choose(path, shapes, key)
        return name, _numbers(path, read(name))


def matrix_in_text(path: Path) -> Floats | None:
    """A text file's numbers, if it holds nothing but rows of equally many."""
    check_file(path)
    rows: list[list[float]] = []
    with suppress(ValueError):
        with path.open("rb") as stream:
            encoding = text.encoding_of(stream.read(4096))
        for line in filter(None, (line.partition("#")[0].strip(" \t\r\n,;") for line in text.lines(path, encoding))):
            cells = re.split(r"[;\t]" if ";" in line or "\t" in line else r",\s*|\s+", line)
            rows.append([float(cell.replace(",", ".") or "nan") for cell in cells])
            if len(rows) * len(cells) > MAX_CELLS:
                return None
        return np.array(rows, float) if len(rows) > 1 else None
    return None


def is_grid_in_text(path: Path) -> bool:
    """Whether a text file plainly holds a grid: many columns, all of one kind."""
    values = matrix_in_text(path)
    return values is not None and min(values.shape) >= _LEAST_ROWS and not _has_columns_of_kinds(values)


def holds_columns(path: Path) -> bool:
    """Whether a file has no grid, but three or more lists of one length."""
    if path.suffix.lower() == ".npy":
        return False
    with _contents(path) as (shapes, _):
        return bool(_columns(shapes))


def read_table(path: Path, key: str | None) -> RawTable:
    """Named lists of one length, or one array with a point in each row or in each column."""
    if key is None and holds_columns(path):
        with _contents(path) as (shapes, read):
            names = _columns(shapes)
            values = np.column_stack([_numbers(path, read(name)).reshape(-1) for name in names]).astype(float)
        return RawTable(names, (list(map(repr, row.tolist())) for row in values))
    values = read_grid(path, key)[1].squeeze().astype(float)
    if values.ndim != 2:
        raise InputError(f"{path} holds a grid, and the column flags are for tables. Leave them out.")
    values = values if len(values) >= values.shape[1] else values.T
    return numbered(values.shape[1], (list(map(repr, row.tolist())) for row in values))


def looks_like_points(values: Floats) -> bool:
    """Whether a long, narrow array has columns of different kinds, or two that run through a lattice."""
    table = values.squeeze()
    if (
        table.ndim != 2
        or not 3 <= min(table.shape) <= _MOST_COLUMNS
        or max(table.shape) < max(2 * min(table.shape), _LEAST_ROWS)
    ):
        return False
    return _has_columns_of_kinds((table if len(table) > table.shape[1] else table.T).astype(float))


def _has_columns_of_kinds(table: Floats) -> bool:
    table = table[np.isfinite(table).all(axis=1)]
    if len(table) < _LEAST_ROWS:
        return False
    spread = np.sort(table.std(axis=0))
    middle = np.median(table, axis=0)
    levels = sorted(len(np.unique(column)) for column in table.T)
    is_lattice = any(a > 1 and a * b == len(table) for a in levels for b in levels)
    return bool(is_lattice or spread[-1] > 10 * spread[0] or np.abs(np.diff(middle)).max() > 25)


def _columns(shapes: Shapes) -> list[str]:
    lists = {name: max(shape) for name, shape in shapes.items() if sum(side > 1 for side in shape) == 1}
    longest = [name for name, length in lists.items() if length == max(lists.values())]
    if len(longest) < 3 or any(sum(side > 1 for side in shape) > 1 for shape in shapes.values()):
        return []
    check_cells((lists[longest[0]], len(longest)), "The table", "Thin or split it.")
    return longest


def _numbers(path: Path, values: Any) -> NDArray[Any]:
    if values.dtype.kind not in "fiu":
        raise InputError(
            f"{path} holds {values.dtype} values, not real numbers. Save power or SINR, or choose another --key."
        )
    return np.asarray(values)


def _choose(path: Path, shapes: Shapes, key: str | None) -> str:
    grids = [name for name, shape in shapes.items() if sum(side > 1 for side in shape) >= 2]
    key = grids[0] if key is None and len(grids) == 1 else key and key.lstrip("/")
    if key is None or key not in shapes:
        problem = f"has no array {key!r}" if key else "has several grids" if grids else "has no 2D or 3D numeric array"
        listed = ", ".join(f"{name!r} ({describe_shape(shape) or 'a number'})" for name, shape in shapes.items())
        raise InputError(f"{path} {problem}. It holds: {listed or 'no plain array'}. Choose one with --key.")
    check_cells(shapes[key], f"{key!r} in {path}")
    return key


@contextmanager
def _contents(path: Path) -> Iterator[tuple[Shapes, Callable[[str], Any]]]:
    """The shapes of a file's arrays, and a function that reads one."""
    import h5py
    from scipy import io

    check_file(path)
    is_matlab = path.suffix.lower() == ".mat"
    try:
        if path.suffix.lower() == ".npz":
            yield array_shapes(path), partial(read_array, path)
        elif is_matlab and not h5py.is_hdf5(path):
            shapes = {name: shape for name, shape, kind in io.whosmat(path) if kind not in _NOT_NUMBERS}
            yield shapes, lambda name: io.loadmat(path, variable_names=[name])[name]
        else:
            with h5py.File(path, "r") as file:
                found: dict[str, Any] = {}
                file.visititems(found.__setitem__)
                # Data kept in other files is never followed. MATLAB's version 7.3 holds its axes in reverse.
                variables = {
                    name: item for name, item in found.items() if isinstance(item, h5py.Dataset) and name[0] != "#"
                }
                variables = {name: item for name, item in variables.items() if not (item.external or item.is_virtual)}
                shapes = {name: (item.shape or ())[:: -1 if is_matlab else 1] for name, item in variables.items()}
                yield shapes, lambda name: variables[name][()].T if is_matlab else _unpacked(variables[name])
    except InputError:
        raise
    except Exception as error:  # The readers raise many kinds on a damaged file.
        kind = "a MATLAB" if is_matlab else "an HDF5"
        raise InputError(f"{path} is truncated or is not {kind} file ({error}). Copy or save it again.") from error


def _unpacked(dataset: Any) -> Any:
    """Apply the attributes of the CF conventions to an array."""
    values = dataset[()]
    attributes = dataset.attrs
    if values.dtype.kind not in "fiu" or not {"_FillValue", "scale_factor", "add_offset"} & set(attributes):
        return values
    values = np.where(np.isin(values, attributes.get("_FillValue", [])), np.nan, values)
    return values * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
