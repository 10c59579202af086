"""The cache of compiled code, on a module of two kernels so that compiling takes little time."""

import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from ckm_gym.support import kernel_cache
from ckm_gym.support.compiling import kernel

CALLER = "from ckm_gym.support.compiling import kernel\nfrom called import part\n"
CALLER += "@kernel\ndef whole(x):\n    return part(x) + 1\n"
CALLED = "from ckm_gym.support.compiling import helper\n@helper\ndef part(x):\n    return {} * x\n"


def answers(count, folder):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    arguments = {"cwd": folder, "env": environment, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    workers = [
        subprocess.Popen([sys.executable, "-c", "from caller import whole; print(whole(3))"], **arguments)
        for _ in range(count)
    ]
    return sorted((int(out), "is compiling" in errors) for out, errors in (worker.communicate() for worker in workers))


def test_one_of_several_workers_compiles_and_says_so_and_a_changed_helper_is_noticed(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "called.py").write_text(CALLED.format(2))
    assert answers(3, tmp_path) == [(7, False), (7, False), (7, True)]
    (tmp_path / "called.py").write_text(CALLED.format(5))
    assert answers(1, tmp_path) == [(16, True)]


def test_a_changed_constant_is_noticed_and_a_damaged_cache_is_made_anew(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER.replace("import part", "import K").replace("part(x)", "K * x"))
    for factor in (2, 5):
        (tmp_path / "called.py").write_text(f"K = {factor}\n")
        assert answers(1, tmp_path) == [(3 * factor + 1, True)]
    for pattern, kept in (("*.nbi", 0), ("*.nbc", 0), ("*.nbi", 40), ("*.nbc", 40)):
        for path in tmp_path.rglob(pattern):
            path.write_bytes(path.read_bytes()[:kept])
        assert answers(1, tmp_path) == [(16, True)]
    assert answers(1, tmp_path) == [(16, False)]


@pytest.mark.parametrize(
    ("edited", "compiled"),
    [
        ("support/lanes.py", "estimation.kriging.system"),
        ("support/records.py", "flight.step"),
        ("routing/link.py", "flight.step"),
    ],
)
def test_an_edit_to_what_a_kernel_is_made_of_gives_it_another_cache(edited, compiled, monkeypatch):
    name, read = import_module(f"ckm_gym.{compiled}").__name__, Path.read_bytes
    before = kernel_cache.stamp(name)
    monkeypatch.setattr(Path, "read_bytes", lambda path: read(path) + b"#" * path.as_posix().endswith(edited))
    monkeypatch.setattr(kernel_cache, "_content", kernel_cache._content.__wrapped__)
    assert kernel_cache.stamp(name) != before


def test_without_the_compiler_the_flights_are_the_same():
    code = (
        "from ckm_baselines import evaluate\n"
        "for policy in 'guide spp-risk,beam=4 spp,mu2=0,estimator=fitted tsp,waypoints=3 free-risk,beam=4'.split():\n"
        "    price = int('risk' in policy)\n"
        "    rounds = evaluate(policy, [0], scenario='tiny', shape=(6, 6, 2), rounds=1, handover_cost=price)\n"
        "    print(rounds[['distance_m', 'measured', 'outage_m', 'mse']].round(3).to_numpy().tolist())"
    )
    flags = [os.environ | {"NUMBA_DISABLE_JIT": flag} for flag in "01"]
    compiled, interpreted = (subprocess.check_output([sys.executable, "-c", code], env=env) for env in flags)
    assert compiled == interpreted


def test_with_numbas_public_interface_alone_the_flights_are_the_same():
    code = (
        "import gymnasium\n"
        "from ckm_gym.support import numba_internals\n"
        "env = gymnasium.make('ckm_gym:CKMFlight-v0', scenario='tiny')\n"
        "env.reset(seed=0)\n"
        "steps = [env.step(move % 5) for move in range(25)]\n"
        "print(numba_internals.IS_TESTED, [(step[0].round(4).tolist(), step[1]) for step in steps])"
    )
    flags = [os.environ | {"CKM_GYM_STOCK_NUMBA": flag} for flag in ("", "1")]
    usual, stock = (subprocess.check_output([sys.executable, "-c", code], env=env).split(maxsplit=1) for env in flags)
    assert stock == [b"False", usual[1]]


@kernel
def _last(values, count):
    return values[count - 1]


@pytest.mark.skipif(os.environ.get("NUMBA_BOUNDSCHECK") != "1", reason="the check of indices is switched off")
def test_an_index_out_of_bounds_is_caught():
    with pytest.raises(IndexError):
        _last(np.zeros(3), 4)
