import os

import pytest

# Set before NumPy loads: test workers and the processes that they start share few cores, and have no display.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("NUMBA_BOUNDSCHECK", "1")  # An index out of bounds in a kernel then raises.
os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(autouse=True)
def _undrawn_figures(request, monkeypatch):
    """Laying out and rasterising figures is most of a report's time, so only the tests marked `draws` do it."""
    if not request.node.get_closest_marker("draws"):
        monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda figure, path, **_: path.write_bytes(b""))


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="module")
def survey():
    from benchmarks.surveys import thinned
    from ckm_gym import ChannelMap
    from fields import field

    return thinned(ChannelMap(field((16, 15, 3), 0), 10))


@pytest.fixture
def maps(here):
    import numpy as np

    from ckm_gym import save_map
    from helpers import random_map

    for n in range(3):
        shape = (6 + n, 6, 2)
        save_map(random_map(shape, n, surveyed=np.indices(shape)[1] % 2 == 0), here / "maps" / f"m{n}.npz")
    return here / "maps"
