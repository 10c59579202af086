"""One numeric array from a .npy, .npz or MATLAB file, its size checked before it is read."""

from pathlib import Path
from typing import Any

import numpy as np

from ckm_gym.maps.limits import check_cells, check_file, describe_shape
from ckm_gym.maps.numpy_files import array_shapes, read_array
from ckm_gym.support.arrays import Floats
from ckm_gym.support.errors import InputError

SUFFIXES = (".npy", ".npz", ".mat")
_NOT_NUMBERS = ("struct", "cell", "char", "object", "sparse", "function", "opaque")


def read_grid(path: Path, key: str | None) -> Floats:
    """The array with its axes as NumPy or MATLAB shows them."""
    check_file(path)
    suffix = path.suffix.lower()
    if suffix == ".mat":
        values = _read_matlab(path, key)
    else:
        values = read_array(path, _choose(path, array_shapes(path), key) if suffix == ".npz" else None)
    if values.dtype.kind not in "fiu":
        raise InputError(
            f"{path} holds {values.dtype} values, not real numbers. Save power or SINR, or choose another --key."
        )
    return np.asarray(values, float)


def _choose(path: Path, shapes: dict[str, tuple[int, ...]], key: str | None) -> str:
    grids = [name for name, shape in shapes.items() if sum(side > 1 for side in shape) >= 2]
    if key is None and len(grids) == 1:
        key = grids[0]
    if key is None or key not in shapes:
        problem = f"has no array {key!r}" if key else "has several grids" if grids else "has no 2D or 3D numeric array"
        listed = ", ".join(f"{name!r} ({describe_shape(shape) or 'a number'})" for name, shape in shapes.items())
        raise InputError(f"{path} {problem}. It holds: {listed or 'no plain array'}. Choose one with --key.")
    check_cells(shapes[key], f"{key!r} in {path}")
    return key


def _read_matlab(path: Path, key: str | None) -> Any:
    import h5py
    from scipy import io

    try:
        if not h5py.is_hdf5(path):
            name = _choose(
                path, {name: shape for name, shape, kind in io.whosmat(path) if kind not in _NOT_NUMBERS}, key
            )
            return io.loadmat(path, variable_names=[name])[name]
        with h5py.File(path, "r") as file:
            datasets: dict[str, Any] = {}

            def note(name: str, item: Any) -> None:
                # Data kept in other files is never followed.
                if isinstance(item, h5py.Dataset) and not (name.startswith("#") or item.external or item.is_virtual):
                    datasets[name] = item

            file.visititems(note)
            # Version 7.3 is HDF5, which holds MATLAB's axes in reverse.
            return datasets[_choose(path, {name: item.shape[::-1] for name, item in datasets.items()}, key)][()].T
    except InputError:
        raise
    except Exception as error:  # The readers raise many kinds on a damaged file.
        raise InputError(f"{path} is truncated or is not a MATLAB file ({error}). Copy or save it again.") from error
