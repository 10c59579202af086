import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from ckm_baselines.commands.evaluate import main
from ckm_gym import save_map
from helpers import ROOT, fails, random_map, words

TINY = "--scenario tiny --episodes 3 --workers 1 --out out"
MINE = """
open("imported", "w").close()
class Direct:
    def plan(self, knowledge): return [knowledge.goal]
class Mean:
    def estimate(self, samples): return samples.kriging().estimate_db + 1, samples.kriging().variance
def legs(flight): return len(flight.points_m)
"""


def verified(capsys, folder="out"):
    capsys.readouterr()
    try:
        main(["--verify", str(folder), "--workers", "1"])
    except SystemExit as stop:
        return stop.code, capsys.readouterr().out
    return 0, capsys.readouterr().out


@pytest.mark.parametrize(
    "flags",
    [
        "random tsp,waypoints=3 spp-risk oracle --env cost=energy outage_limit_m=30 reward_fading=true mse_weight=9",
        "spp-live,estimator=tracking guide --env load=0.3 measurement_noise_db=1 epochs=2 hysteresis_db=3",
        "fleet-risk guide --env uavs=3 mse_weight=5",
        "spp spp,label=spp,beam=2 spp-risk --sweep missing=[0.3,0.8] spp-risk.beam=[1,8]",
        "spp spp-risk --map maps --env outage_share=0.3",
        "spp spp-risk --sweep estimator=['\"local\"','\"fitted\"']",
    ],
)
def test_a_result_is_confirmed(flags, maps, capsys):
    main(words(f"{flags} {TINY}"))
    code, said = verified(capsys)
    assert (code, said.split(":")[0]) == (0, "Confirmed"), said


def test_no_code_of_the_users_is_run_and_what_rests_on_it_is_listed(here, capsys):
    Path("mine.py").write_text(MINE)
    main(words(f"mine.py:Direct,label==x spp,estimator=mine.py:Mean --metrics mine.py:legs --env mse_weight=9 {TINY}"))
    Path("imported").unlink()
    Path("mine.py").write_text(MINE + "# edited, so that it would be read again")
    code, said = verified(capsys)
    assert (code, Path("imported").exists()) == (0, False)
    for what in ("plan_s", "the metric legs", "MSE of the estimator mine.py:Mean, and the reward"):
        assert what in said


@pytest.fixture(scope="module")
def honest(tmp_path_factory):
    folder = tmp_path_factory.mktemp("verify") / "out"
    main([*words(f"spp spp-risk oracle {TINY}")[:-1], str(folder)])
    return folder


def edit_rounds(change):
    rounds = pd.read_csv("out/rounds.csv")
    change(rounds).to_csv("out/rounds.csv", index=False)


def edit_json(path, change):
    content = json.loads(path.read_text())
    change(content)
    path.write_text(json.dumps(content))


def raised(column):
    return lambda: edit_rounds(lambda rounds: rounds.assign(**{column: rounds[column] + 0.5 * (rounds.index == 13)}))


def path_of(make):
    def change(rounds):
        rounds.loc[13, "path"] = json.dumps(make(json.loads(rounds.loc[13, "path"])))
        return rounds

    return lambda: edit_rounds(change)


def summary_with(change):
    return lambda: edit_json(Path("out/summary.json"), change)


FORGERIES = [
    *((raised(name), f"spp-risk, run 0, seed 1, round 1, {name}") for name in ("reward", "outage_m", "mse", "time_s")),
    (path_of(lambda path: [path[0], path[-1]]), "spp-risk, run 0, seed 1"),
    (path_of(lambda path: path[:-2]), "spp-risk, run 0, seed 1"),
    (path_of(lambda path: [*path[:2], [99, 0, 0], *path[2:]]), "spp-risk, run 0, seed 1"),
    (lambda: edit_rounds(lambda rounds: rounds[rounds["seed"] != 2]), "lacks rounds of spp, run 0, seed 2"),
    (summary_with(lambda s: s["policies"]["spp"]["reward"].update(low=0)), "spp, reward, low is 0"),
    (summary_with(lambda s: s["policies"]["oracle"]["against"]["spp"]["reward"].update(mean=0)), "against, spp"),
    (summary_with(lambda s: s.update(task="explore-v0")), "task is 'explore-v0'"),
    (summary_with(lambda s: s["provenance"]["settings given"].update(mu1=1)), "are not those"),
    (lambda: edit_json(min(Path("out/episodes").iterdir()), lambda e: e["rows"][0].update(reward=9)), "reward is 9"),
]


@pytest.mark.parametrize(("forge", "named"), FORGERIES)
def test_the_first_number_that_differs_is_named(forge, named, honest, here, capsys):
    shutil.copytree(honest, "out")
    forge()
    code, said = verified(capsys)
    assert code == 1
    assert named in said


def test_a_changed_map_or_a_damaged_folder_is_not_confirmed(here, capsys):
    save_map(random_map(), "map.npz")
    main(words(f"spp --map map.npz {TINY}"))
    save_map(random_map(seed=1), "map.npz", overwrite=True)
    assert verified(capsys)[0] == 1
    Path("out/rounds.csv").write_bytes(b"\xff\x00")
    assert "rounds.csv is missing or damaged" in fails(main, words("--verify out"), capsys)
    assert "no finished report" in fails(main, words("--verify nowhere"), capsys)


def test_a_result_of_the_last_release_is_confirmed(capsys):
    (folder,) = ROOT.glob("tests/promises/*3/usual")
    assert verified(capsys, folder)[0] == 0
