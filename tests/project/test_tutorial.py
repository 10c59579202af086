"""The tutorial, word for word in an empty folder."""

import json
import os
import re
import shutil
import subprocess
import sysconfig

import pytest
from PIL import Image

from helpers import ROOT

PAGE = ROOT / "docs" / "tutorial.md"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tutorial")
    environment = os.environ | {"PATH": f"{sysconfig.get_path('scripts')}{os.pathsep}{os.environ['PATH']}"}
    for language, block in re.findall(r"```(python|sh)\n(.*?)```", PAGE.read_text(), re.S):
        if language == "python":
            (folder / block.splitlines()[0].removeprefix("# ")).write_text(block)
        else:
            done = subprocess.run(["sh", "-ec", block], cwd=folder, env=environment, capture_output=True, text=True)
            assert done.returncode == 0, f"{block}\n{done.stderr}"
    return folder


def test_it_makes_the_pictures_that_it_shows(folder):
    made_in = {"trajectories": "reports/planners", "differences": "reports/greedy", "learning": "runs/first"}
    made_in |= {"sweep-ranked": "reports/figure"}
    shown = re.findall(r"img/tutorial/(.+)\.png", PAGE.read_text())
    assert len(shown) == 6
    for name in shown:
        made = folder / (f"{made_in[name]}/figures" if name in made_in else "") / f"{name}.png"
        kept = PAGE.parent / "img" / "tutorial" / made.name
        if os.environ.get("REDRAW"):
            shutil.copy(made, kept)
        with Image.open(made) as new, Image.open(kept) as old:
            assert new.size == pytest.approx(old.size, rel=0.05)


def test_the_results_are_as_it_says(folder):
    def means(report, metric="reward"):
        policies = json.loads((folder / report / "summary.json").read_text())["policies"]
        return {name: scores[metric]["mean"] for name, scores in policies.items()}

    outage_m, greedy, trained = means("reports/planners", "outage_m"), means("reports/greedy"), means("runs/first")
    assert outage_m["spp-risk"] < 0.8 * outage_m["spp"]
    assert greedy["shortest"] < greedy["greedy.py:Greedy"] < greedy["spp-risk"] - 20
    assert greedy["shortest"] + 30 < trained["sensing-ppo"] < trained["spp-risk"]
    for point in json.loads((folder / "reports/figure/summary.json").read_text())["sweep"]:
        assert next(iter(point["policies"])) == "spp-risk"
