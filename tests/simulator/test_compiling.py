"""The cache of compiled code, on a module of two kernels so that compiling takes little time."""

import os
import subprocess
import sys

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
