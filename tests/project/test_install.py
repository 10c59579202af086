"""Installs outside the checkout. Each gets a new virtual environment that links to this one's dependencies."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from helpers import ROOT

TRAIN_EXTRA = ("torch", "functorch", "stable_baselines3", "sb3_contrib", "safetensors", "tensorboard", "sionna")
BRIEF = ["--scenario", "tiny", "--rounds", "1", "--episodes", "1", "--workers", "1"]


def run(*arguments, cwd, code=0, **environment):
    done = subprocess.run(
        [str(word) for word in arguments], cwd=cwd, env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == code, done.stderr
    return done


def install(folder, source, without=()):
    """Returns the new environment's scripts and packages."""
    venv.create(folder / "env", symlinks=True)
    packages, borrowed = next(folder.glob("env/lib/*/site-packages")), folder / "dependencies"
    borrowed.mkdir()
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if "ckm" not in entry.name and not entry.name.startswith(without):
            (borrowed / entry.name).symlink_to(entry)
    (packages / "dependencies.pth").write_text(str(borrowed))
    run(
        folder / "env/bin/python",
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        source,
        cwd=folder,
    )
    return folder / "env/bin", packages


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sources")
    anywhere, at_the_top = shutil.ignore_patterns(".*", "__pycache__"), {"runs", "reports"}
    repository = shutil.copytree(
        ROOT,
        folder / "repository",
        ignore=lambda parent, names: anywhere(parent, names) | (at_the_top if Path(parent) == ROOT else set()),
    )
    for step in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "Test"],
    ):
        run("git", *step, cwd=repository)
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=ROOT)
    return {"wheel": next(folder.glob("*.whl")), "git": f"git+{repository.as_uri()}"}


def test_an_install_from_git_is_the_wheel(sources, tmp_path):
    _, packages = install(tmp_path, sources["git"])
    with zipfile.ZipFile(sources["wheel"]) as wheel:
        shipped = {name: wheel.read(name) for name in wheel.namelist() if "dist-info" not in name}
    assert {name.partition("/")[0] for name in shipped} == {"ckm_gym", "ckm_baselines", "ckm_agents", "ckm_field"}
    assert [name for name, content in shipped.items() if (packages / name).read_bytes() != content] == []


def test_an_install_trains_and_flies_the_pretrained_agents_beside_a_users_own_packages(sources, tmp_path, monkeypatch):
    scripts, packages = install(tmp_path, sources["wheel"])
    work = tmp_path / "work"
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "0")  # As users compile.
    for name in ("agents", "baselines"):
        (work / name).mkdir(parents=True)
        (work / name / "__init__.py").write_text("raise RuntimeError('the wrong package was imported')")
    assert (
        str(packages) in run(scripts / "python", "-c", "import ckm_agents; print(ckm_agents.__file__)", cwd=work).stdout
    )
    small = [
        "--timesteps",
        64,
        "--episodes",
        0,
        "--set",
        "environments=1",
        "validation_episodes=1",
        "ppo.batch_size=64",
    ]
    run(scripts / "ckm-train", "--scenario", "tiny", "--out", "run", *small, cwd=work, PYTHONPATH=".")
    policies = ["run", "pretrained-ppo", "pretrained-belief", "pretrained-guided", "pretrained-fleet"]
    run(scripts / "ckm-eval", *policies, *BRIEF, "--out", "report", cwd=work, PYTHONPATH=".")
    assert list(pd.read_csv(work / "report" / "rounds.csv")["policy"]) == policies
    run(scripts / "ckm-eval", "shortest", "--suite", "reliable", "--workers", 1, "--out", "suite", cwd=work)
    assert pd.read_csv(work / "suite" / "scores.csv")["score"].item() == pytest.approx(-3.4, abs=0.05)


def test_a_read_only_install_without_the_train_extra(sources, tmp_path):
    scripts, packages = install(tmp_path, sources["wheel"], without=TRAIN_EXTRA)
    # Permissions do not bind root, so a plain file also stands wherever a cache folder would go.
    for cache in list(packages.rglob("__pycache__")):
        shutil.rmtree(cache)
        cache.touch()
    (tmp_path / "home").touch()
    homeless = {
        "HOME": str(tmp_path / "home"),
        "XDG_CACHE_HOME": str(tmp_path / "home"),
        "NUMBA_CACHE_DIR": "",
        "TMPDIR": str(tmp_path),
    }
    before = sorted(packages.rglob("*"))
    run("chmod", "-R", "a-w", packages, cwd=tmp_path)
    try:
        run(scripts / "ckm-eval", "shortest", "random", *BRIEF, "--out", "report", cwd=tmp_path, **homeless)
        assert (
            "[sionna]"
            in run(scripts / "ckm-map", "build", "--scene", "munich", cwd=tmp_path, code=2, **homeless).stderr
        )
        for arguments in (["ckm-train"], ["ckm-eval", "pretrained-ppo"], ["ckm-eval", "spp,estimator=pretrained"]):
            refusal = run(scripts / arguments[0], *arguments[1:], cwd=tmp_path, code=2, **homeless).stderr
            assert "[train]" in refusal
            assert "Traceback" not in refusal
    finally:
        run("chmod", "-R", "u+w", packages, cwd=tmp_path)
    assert sorted(packages.rglob("*")) == before
    assert len(pd.read_csv(tmp_path / "report" / "rounds.csv")) == 2


def test_planners_do_not_import_torch_where_it_is_installed(tmp_path):
    code = "import sys, ckm_baselines.commands.evaluate\n"
    code += "ckm_baselines.evaluate('schedule', [0], scenario='tiny'); print('torch' in sys.modules)"
    assert run(sys.executable, "-c", code, cwd=tmp_path).stdout == "False\n"


def test_an_environment_starts_without_the_slow_parts_of_scipy(tmp_path):
    code = "import sys, ckm_gym; print([*{'scipy.signal', 'scipy.stats', 'scipy.optimize'} & sys.modules.keys()])"
    assert run(sys.executable, "-c", code, cwd=tmp_path).stdout == "[]\n"


def test_under_load_they_are_imported_before_a_flight_is_timed(tmp_path):
    code = "import sys, gymnasium; gymnasium.make('ckm_gym:CKM/Busy-v0'); print('scipy.signal' in sys.modules)"
    assert run(sys.executable, "-c", code, cwd=tmp_path).stdout == "True\n"
