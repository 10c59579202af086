"""The docs' snippets and the examples run, their commands parse, and their links and tables are whole."""

import re
import runpy
import shlex
from types import SimpleNamespace

import numpy as np
import pytest
import tyro
from ckm_agents.config import TrainConfig, make_config, read_toml
from ckm_gym.commands.shared import FLAT_FLAGS

from ckm_agents import command as train
from ckm_baselines.commands import evaluate, paper, plan
from ckm_gym.commands import map as map_command
from ckm_gym.flight.task import TASK_SETTINGS
from ckm_gym.support.settings import field_names
from helpers import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
FLAGS = {"ckm-train": train.Flags, "ckm-eval": evaluate.Flags, "ckm-paper": paper.Flags, "ckm-plan": plan.Flags}
FLAGS |= {"ckm-map build": map_command.Build, "ckm-map import": map_command.Import, "ckm-map show": map_command.Show}


def blocks(language):
    return [block for page in PAGES for block in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)]


@pytest.mark.parametrize("snippet", blocks("python"), ids=lambda snippet: snippet.splitlines()[0])
def test_a_python_snippet_runs(snippet, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "snippet.py").write_text(snippet)
    runpy.run_path("snippet.py")
    assert capsys.readouterr().out


def test_every_command_in_the_docs_parses():
    lines = "\n".join(blocks("sh")).replace("\\\n", "").replace("python train.py", "ckm-train").splitlines()
    found = [(name, line.removeprefix(name)) for line in lines for name in FLAGS if line.startswith(name)]
    assert {name for name, _ in found} == FLAGS.keys()
    for name, rest in found:
        tyro.cli(FLAGS[name], args=shlex.split(rest, comments=True), config=FLAT_FLAGS)


def test_links_lead_to_files():
    links = [page.parent / link for page in PAGES for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())]
    assert links
    assert [link for link in links if not link.exists()] == []


def test_every_setting_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    assert (
        sorted(name for name in TASK_SETTINGS | field_names(TrainConfig) if not re.search(rf"`{name}[`.]", text)) == []
    )


def test_the_example_policy_and_config(capsys):
    runpy.run_path(str(ROOT / "examples" / "my_policy.py"), run_name="__main__")
    assert "reward" in capsys.readouterr().out
    assert make_config(read_toml(ROOT / "examples" / "ppo.toml")).ppo.ent_coef == 0.01


def test_the_sionna_example_turns_its_axes():
    """On stand-ins with Sionna RT's shapes, since tracing needs Sionna and LLVM."""
    sinr = np.ones((2, 3, 4))
    sinr[1, 2, 1] = 100
    centres = np.stack([*np.meshgrid(-30 + 20 * np.arange(4), -20 + 20 * np.arange(3)), np.full((3, 4), 110)], axis=-1)
    layer = SimpleNamespace(
        sinr=SimpleNamespace(numpy=lambda: sinr), cell_centers=SimpleNamespace(numpy=lambda: centres)
    )
    channel_map = runpy.run_path(str(ROOT / "examples" / "sionna_map.py"))["from_sionna"]([layer, layer])
    assert channel_map.centres_m(np.argwhere(channel_map.sinr_db == 20)).tolist() == [[-10, 20, 110], [-10, 20, 130]]
