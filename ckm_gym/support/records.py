"""Named state for compiled code: records of numbers, records of arrays, and tables that stack the second kind."""

import operator
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Generic, TypeVar, get_type_hints

import numpy as np
from numba import types

from ckm_gym.support.compiling import IS_INTERPRETED, helper, intrinsic_for
from ckm_gym.support.numba_internals import IS_TESTED, quick_view

_Arrays = TypeVar("_Arrays", bound=tuple[Any, ...])  # A NamedTuple whose fields are arrays, or such tuples.


def dtype_of(record: type) -> np.dtype[Any]:
    """Make a structured dtype of a class's fields that are numbers. Its items read and write them as attributes."""
    fields = [(name, hint) for name, hint in get_type_hints(record).items() if hint in (int, float, bool, np.int32)]
    if taken := [name for name, _ in fields if hasattr(np.record, name)]:
        raise TypeError(f"NumPy's records have a {taken[0]!r} of their own. Give that field another name.")
    return np.dtype((np.record, np.dtype(fields, align=True)))


def _row(stacked: Any, n: int) -> Any:
    return stacked[n] if isinstance(stacked, np.ndarray) else stacked._make(_row(part, n) for part in stacked)


def _row_type(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        return kind.copy(ndim=kind.ndim - 1) if kind.ndim > 1 else kind.dtype
    return types.BaseTuple.from_types([_row_type(part) for part in kind], kind.instance_class)


@intrinsic_for(_row)
def row_of(_: Any, stacked: Any, n: Any) -> Any:
    """In a kernel: entry n of each array in a record."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def row(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                return context.get_function(operator.getitem, _row_type(kind)(kind, n))(builder, (value, arguments[1]))
            parts = [row(part, builder.extract_value(value, place)) for place, part in enumerate(kind)]
            return context.make_tuple(builder, _row_type(kind), parts)

        return row(stacked, arguments[0])

    return _row_type(stacked)(stacked, n), build


def _view(array: Any, dtype: Any) -> Any:
    return array.view(dtype)


# In a kernel: a flat, contiguous array as one of another dtype.
viewed: Any = quick_view if IS_TESTED and not IS_INTERPRETED else helper(_view)


class Row(Generic[_Arrays]):
    """Where a record's arrays lie now: in a table of their own, until another table adopts them.

    Views into a table are never stored anywhere else, so a copy or a pickle of the table and its rows stays whole.
    """

    def __init__(self, arrays: _Arrays) -> None:
        self.shapes = [array.shape for array in arrays]
        self.stacked: _Arrays = arrays._make([np.ascontiguousarray(array)[None] for array in arrays])  # type: ignore[attr-defined]
        self.index = 0

    @cached_property
    def arrays(self) -> _Arrays:
        """Views of the record, without the table's padding."""
        views = [_part(array, self.index, shape) for array, shape in zip(self.stacked, self.shapes, strict=True)]
        return self.stacked._make(views)  # type: ignore[attr-defined,no-any-return]

    def point_at(self, stacked: _Arrays, index: int) -> None:
        """Use another place from now on."""
        self.stacked = stacked
        self.index = index
        vars(self).pop("arrays", None)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "arrays"}


class RowStack(Generic[_Arrays]):
    """Records of one kind in `stacked`, whose arrays have the row as their first axis and fit the largest record."""

    stacked: _Arrays

    def __init__(self, size: int) -> None:
        self._size = size
        self._rows = dict[int, Row[_Arrays]]()

    def adopt(self, index: int, row: Row[_Arrays]) -> None:
        """Move a record in. A table of one row takes the arrays as they are."""
        if self._size == 1:
            self.stacked = row.stacked
            return
        self._make_room(row.arrays)
        for array, part in zip(self.stacked, row.arrays, strict=True):
            if part.size:
                _as_bytes(_part(array, index, part.shape))[...] = _as_bytes(part)
        row.point_at(self.stacked, index)
        self._rows[index] = row

    def _make_room(self, arrays: _Arrays) -> None:
        if not self._rows:
            self.stacked = arrays._make(np.zeros((self._size, *part.shape), part.dtype) for part in arrays)  # type: ignore[attr-defined]
        pairs = zip(arrays, self.stacked, strict=True)
        if all(all(map(operator.le, part.shape, array.shape[1:])) for part, array in pairs):
            return
        lacking = [
            [max(wanted - had, 0) for wanted, had in zip((0, *part.shape), array.shape, strict=True)]
            for part, array in zip(arrays, self.stacked, strict=True)
        ]
        grown = (np.pad(old, [(0, n) for n in more]) for old, more in zip(self.stacked, lacking, strict=True))
        self.stacked = arrays._make(grown)  # type: ignore[attr-defined]
        for index, row in self._rows.items():
            row.point_at(self.stacked, index)


def _part(stacked: Any, index: int, shape: tuple[int, ...]) -> Any:
    """A row, without its padding."""
    row = stacked[index]
    return row if row.shape == shape else row[tuple(map(slice, shape))]


def record_of(dtype: np.dtype[Any], values: Mapping[str, Any]) -> Any:
    """An array of one record, whose fields are taken from some values by name."""
    return np.array([tuple(map(values.__getitem__, dtype.names or ()))], dtype)


def _as_bytes(array: Any) -> Any:
    """NumPy copies records field by field, which takes ten times as long as copying them whole."""
    return array.view(f"V{array.itemsize}") if array.dtype.names else array


def copied(records: Any) -> Any:
    """A copy of an array of records."""
    return _as_bytes(records).copy().view(records.dtype)


def joined(parts: Sequence[Any]) -> Any:
    """A new array of some arrays' records, one after another."""
    return np.concatenate([_as_bytes(part) for part in parts]).view(parts[0].dtype)
