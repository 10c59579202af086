"""The docs' snippets and the examples run, their commands parse, and their links and tables are whole."""

import importlib
import re
import runpy
import shlex
from dataclasses import is_dataclass

import numpy as np
import pytest

from ckm_agents.algorithms.table import make_config
from ckm_agents.command import train
from ckm_agents.runs.config import TrainConfig, read_toml
from ckm_baselines.commands import evaluate, paper, references
from ckm_field.commands import map as map_command
from ckm_field.commands import plan
from ckm_gym import __version__
from ckm_gym.flight.task import TASK_SETTINGS
from ckm_gym.support.flags import parse_flags
from ckm_gym.support.settings import field_names
from helpers import ROOT, started

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
FLAGS = {"ckm-train": train.Flags, "ckm-eval": evaluate.Flags, "ckm-paper": paper.Flags, "ckm-plan": plan.Flags}
FLAGS |= {"ckm-map build": map_command.Build, "ckm-map import": map_command.Import, "ckm-map show": map_command.Show}
FLAGS |= {"ckm-map score": map_command.Score, "ckm-references fly": references.Fly}


def blocks(language):
    """The tutorial's have a test of their own."""
    pages = [page for page in PAGES if page.name != "tutorial.md"]
    return [block for page in pages for block in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)]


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
        parse_flags(FLAGS[name], shlex.split(rest, comments=True))


def test_links_lead_to_files():
    links = [page.parent / link for page in PAGES for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())]
    assert links
    assert [link for link in links if not link.exists()] == []


def test_the_paths_that_are_named_exist():
    text = "".join(page.read_text() for page in PAGES)
    paths = re.findall(r"\b(?:examples|tests|benchmarks|ckm_gym|ckm_baselines|ckm_agents|ckm_field)/[\w/.]*\w", text)
    assert len(paths) > 10
    roots = ROOT, ROOT / "baselines", ROOT / "agents", ROOT / "field"
    assert [path for path in paths if not any((root / path).exists() for root in roots)] == []


def test_the_api_reference_has_every_public_name():
    listed = re.findall(r"^::: (\S+)", (ROOT / "docs" / "reference" / "api.md").read_text(), re.M)
    for package in ("ckm_gym", "ckm_baselines", "ckm_agents"):
        for name in importlib.import_module(package).__all__:
            assert any(entry.split(".")[:2] == [package, name] for entry in listed), name


def test_every_setting_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    names = TASK_SETTINGS | field_names(TrainConfig)
    assert sorted(name for name in names if not re.search(rf"`{name}[`.]", text)) == []


def test_the_example_policy_and_config(capsys):
    runpy.run_path(str(ROOT / "examples" / "my_policy.py"), run_name="__main__")
    assert "reward" in capsys.readouterr().out
    assert make_config(read_toml(ROOT / "examples" / "ppo.toml")).ppo.ent_coef == 0.01


def test_the_example_estimator_beats_the_mean():
    knowledge = (env := started(estimator=f"{ROOT}/examples/my_estimator.py:GaussianProcess")).knowledge
    assert env.mission.mse < 0.5 * np.mean(~knowledge.measured) * env.truth.sinr_db.var()


def test_the_snippets_of_extending_are_short():
    snippets = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "how-to" / "extend.md").read_text(), re.S)
    assert len(snippets) >= 4
    assert max(len(snippet.splitlines()) for snippet in snippets) <= 20


@pytest.mark.parametrize("name", FLAGS)
def test_help_reads_plainly(name, capsys):
    with pytest.raises(SystemExit):
        parse_flags(FLAGS[name], ["--help"])
    shown = capsys.readouterr().out
    assert "--out" in shown
    assert not re.search(r"None|\bSTR\b|\bINT\b|FLOAT|default: \)", shown)


@pytest.mark.parametrize("name", FLAGS)
def test_every_list_flag_accumulates(name):
    needed = {
        "ckm-plan": ["map.npz", "--start", "1", "--goal", "1"],
        "ckm-map import": ["log.csv"],
        "ckm-map show": ["map.npz"],
        "ckm-map score": ["map.npz"],
    }.get(name, [])
    parsed = parse_flags(FLAGS[name], needed)
    parts = [parsed, *(value for value in vars(parsed).values() if is_dataclass(value))]
    lists = [
        (n, key)
        for n, part in enumerate(parts)
        for key, value in vars(part).items()
        if (value in ((), ("local", "fitted")) or key == "baselines") and key not in ("policies", "tasks")
    ]
    assert lists or name in ("ckm-paper", "ckm-map show", "ckm-references fly")
    for n, key in lists:
        flag = "--" + key.replace("_", "-")
        again = parse_flags(FLAGS[name], [*needed, flag, "1", "2", "--out", "x", f"{flag}=3"])
        found = getattr([again, *(value for value in vars(again).values() if is_dataclass(value))][n], key)
        assert [float(str(value)) for value in found] == [1, 2, 3]


@pytest.mark.parametrize("module", [train, evaluate, paper, plan, references, map_command])
def test_every_command_gives_the_version(module, capsys):
    with pytest.raises(SystemExit, match="0"):
        module.main(["--version"])
    assert capsys.readouterr().out == f"ckm-gym {__version__}\n"
