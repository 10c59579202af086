"""Published data sets, which are not part of the project: docs/results.md says where they come from."""

import json

import numpy as np
import pandas as pd
import pytest

from ckm_baselines.commands import evaluate
from ckm_field.commands import plan
from ckm_field.commands.map import main
from ckm_gym import load_map
from helpers import DATA, needs_data

LTE_ROWS = {20: "1,771", 40: "1,648", 60: "3,088", 80: "24", 100: "3,168", 120: "3,350", 140: "1,578"}
SETS = {
    "aerpaw/*.csv": (
        ["--cell", "10"],
        25,
        ["2,949 rows read, 2,824 used", "125 dropped", "14 to 35 dB, mean 25.44", "493 m north", "no cell in outage"],
    ),
    "lte-survey/*.csv": (
        ["--cell", "20"],
        -5,
        ["14,627 rows used", *(f"read, {rows} used" for rows in LTE_ROWS.values())],
    ),
    "ray-traced-rss/*.mat": (
        ["--cell", "10", "--source-cell", "5", "--fill", "-250"],
        -67,
        ["250 x 250 x 5", "up: 13.2%", "125 x 125 x 5"],
    ),
    "munich.npz": ([], 0, ["40 x 40 x 5", "42.8% are below 0 dB"]),
}


@needs_data
@pytest.mark.parametrize("pattern", SETS)
def test_a_set_imports_with_its_counts_and_can_be_flown_and_planned_on(pattern, tmp_path, capsys):
    flags, threshold_db, expected = SETS[pattern]
    path = str(tmp_path / "map.npz")
    main(["import", *map(str, sorted(DATA.glob(pattern))), *flags, "--out", path])
    printed = "".join(capsys.readouterr())
    assert [phrase for phrase in expected if phrase not in printed] == []
    shared = ["--threshold-db", str(threshold_db)]
    evaluate.main(
        ["spp", "--map", path, "--episodes", "1", "--rounds", "1", "--out", str(tmp_path / "report"), *shared]
    )
    assert pd.read_csv(tmp_path / "report" / "rounds.csv")["overridden"].tolist() == [0]
    channel_map = load_map(path)
    start, goal = channel_map.centres_m([(2, 2, channel_map.shape[2] - 1), (30, 25, channel_map.shape[2] - 1)])
    plan.main([path, "--start", *map(str, start), "--goal", *map(str, goal), "--out", str(tmp_path / "plan"), *shared])
    assert (
        json.loads((tmp_path / "plan" / "summary.json").read_text())["predicted"]["distance_m"]
        >= np.abs(goal - start).sum()
    )
