from dataclasses import replace

import numpy as np
import pandas as pd

from ckm_field.commands.map import main
from ckm_gym import save_map
from helpers import fails


def test_score_counts_hidden_real_cells_alone(survey, here, capsys):
    (here / "own.py").write_text(
        "import numpy as np\nclass Flat:\n    def __init__(self, level): self.level = level\n"
        "    def estimate(self, samples): return np.full(samples.measured.shape, self.level), "
        "0 * samples.measured + 1\n"
    )
    save_map(replace(survey, sinr_db=np.where(survey.real, 2.0 * np.sign(survey.sinr_db - 3), 500)), "s.npz")
    main(["score", "s.npz", "--estimator", "local", "own.py:Flat,level=0", "--splits", "3", "--out", "out"])
    _, flat = pd.read_csv("out/scores.csv").to_dict("records")
    assert (flat["unmeasured_mse"], flat["coverage"], flat["coverage_low"]) == (4, 0, 0)
    assert set(pd.read_csv("out/error_by_distance.csv").query("series != 'local'")["y"]) == {2}
    assert "already exists" in fails(main, ["score", "s.npz", "--out", "out"], capsys)
    assert "--out" in fails(main, ["show", "s.npz", "--draw", "0"], capsys)
