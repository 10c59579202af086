import numpy as np
import pytest

from ckm_field.commands.map import main
from ckm_gym import load_map
from helpers import fails, started


@pytest.mark.draws
def test_build_saves_the_seeds_map_and_show_describes_it(tmp_path, capsys):
    arguments = [
        "build",
        "--scenario",
        "tiny",
        "--seed",
        "4",
        "--env",
        "floor_m=20",
        "--out",
        str(tmp_path / "map.npz"),
    ]
    main(arguments)
    np.testing.assert_array_equal(load_map(tmp_path / "map.npz").sinr_db, started(4, floor_m=20).truth.sinr_db)
    main(["show", str(tmp_path / "map.npz"), "--threshold-db", "-90", "--out", str(tmp_path / "map.png")])
    printed = capsys.readouterr()
    assert all(word in printed.out for word in ("12 x 12 x 2", "Coverage", "Variogram", "RMSE"))
    assert "no cell in outage" in printed.err
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    assert "already exists" in fails(main, arguments, capsys)
