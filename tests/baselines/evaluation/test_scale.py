"""The same rows however they are computed, and whatever interrupts them."""

import signal
import subprocess
import threading
import time
from contextlib import ExitStack

import distributed
import pandas as pd
import pytest

from ckm_baselines.commands.evaluate import main
from ckm_baselines.evaluation.backlog import Backlog
from ckm_baselines.evaluation.executor import Executor
from ckm_baselines.evaluation.study import Study
from ckm_baselines.policies.spec import parse_policies
from ckm_gym import InputError, save_map
from ckm_gym.flight.task import Task
from helpers import command, fails, kill_when, random_map

POLICIES = ["random", "spp", "tsp,waypoints=5"]
STUDY = Study(parse_policies(POLICIES), list(range(12)), Task({"scenario": "tiny", "rounds": 8}))


def rows(folder, executor, study=STUDY):
    with executor.open() as pool:
        (outcome,) = Backlog([study], folder, pool).fly()
    assert outcome.failures == {}
    return [row | {"plan_s": 0, "estimate_s": 0} for row in outcome.rows]


def saved(folder):
    return sorted(folder.glob("episodes/[!.]*.json"))


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return rows(tmp_path_factory.mktemp("serial"), Executor(workers=1))


def test_processes_give_the_serial_rows(tmp_path, serial):
    assert len(serial) == 3 * 12 * 8
    assert rows(tmp_path, Executor(workers=2)) == serial


def test_dask_gives_the_serial_rows_though_a_worker_is_lost(tmp_path, serial):
    with ExitStack() as stack:

        def start(*arguments):
            local = [
                "--host",
                "127.0.0.1",
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
                "--scheduler-file",
                "scheduler.json",
            ]
            process = stack.enter_context(
                subprocess.Popen([command("dask"), *arguments, *local], cwd=tmp_path, stderr=subprocess.DEVNULL)
            )
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        workers = [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with distributed.Client(scheduler_file=str(tmp_path / "scheduler.json"), timeout=90) as client:
            client.wait_for_workers(2, timeout=90)
            address = client.scheduler.address
        done_at_loss = []

        def lose_a_worker():
            deadline = time.monotonic() + 120
            while len(saved(tmp_path / "out")) < 6 and time.monotonic() < deadline:
                time.sleep(0.005)
            workers[0].kill()
            done_at_loss.append(len(saved(tmp_path / "out")))

        saboteur = threading.Thread(target=lose_a_worker)
        saboteur.start()
        assert rows(tmp_path / "out", Executor(scheduler=address)) == serial
        saboteur.join()
        assert 6 <= done_at_loss[0] < 36


def test_a_killed_evaluation_continues_to_the_same_rows_and_refuses_other_settings(tmp_path, serial, capsys):
    arguments = [*POLICIES, "--scenario", "tiny", "--rounds", "8", "--episodes", "12", "--out", str(tmp_path)]
    kill_when([command("ckm-eval"), *arguments, "--workers", 2], lambda: len(saved(tmp_path)) >= 8, signal.SIGKILL)
    damaged, *kept = saved(tmp_path)
    assert 7 <= len(kept) < 35
    damaged.write_text('{"format_version": 1, "ro')
    stamps = [path.stat().st_mtime_ns for path in kept]
    main([*arguments, "--workers", "1"])
    assert stamps == [path.stat().st_mtime_ns for path in kept]
    columns = ["policy", "seed", "round", "distance_m", "outage_m", "measured", "mse", "reward"]
    found = pd.read_csv(tmp_path / "rounds.csv")
    pd.testing.assert_frame_equal(found[columns], pd.DataFrame(serial)[columns], rtol=1e-12)
    before = (tmp_path / "rounds.csv").read_bytes()
    assert "other settings or files (environment)" in fails(main, [*arguments, "--mu1", "2"], capsys)
    assert (tmp_path / "rounds.csv").read_bytes() == before


def test_a_changed_map_under_the_same_name_is_refused(tmp_path):
    study = Study(parse_policies(["shortest"]), [0], Task({"map": str(tmp_path / "map.npz")}))
    save_map(random_map(seed=0), tmp_path / "map.npz")
    rows(tmp_path / "out", Executor(), study)
    save_map(random_map(seed=1), tmp_path / "map.npz", overwrite=True)
    with pytest.raises(InputError, match="other settings or files"):
        rows(tmp_path / "out", Executor(), study)


def test_someone_elses_folder_is_left_alone(tmp_path, capsys):
    (tmp_path / "report.html").write_text("mine")
    assert "already exists" in fails(main, ["spp", "--out", tmp_path], capsys)


def test_failing_policies_are_reported_and_the_others_kept(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    source = "import os\nclass Raises:\n    def plan(self, k): return 1 / 0\n"
    source += "class Crashes:\n    def plan(self, k): os._exit(3)\n"
    (tmp_path / "faulty_policies.py").write_text(source)
    with pytest.raises(SystemExit, match="1"):
        main(
            [
                "faulty_policies:Raises",
                "faulty_policies.py:Crashes",
                "spp",
                "--scenario",
                "tiny",
                "--episodes",
                "2",
                "--workers",
                "2",
                "--out",
                "out",
            ]
        )
    assert pd.read_csv("out/rounds.csv")["policy"].tolist() == ["spp"] * 6
    for shown in (capsys.readouterr().err, (tmp_path / "out" / "report.html").read_text()):
        assert "ZeroDivisionError: division by zero (faulty_policies.py, line 3)" in shown
        assert "worker process died" in shown
