"""Ratios to the first release, commit 3ec12d2, which is unpacked from the history and timed in the same run."""

import io
import subprocess
import tarfile
import tempfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from benchmarks.timing import Line, ratio
from benchmarks.whole_jobs import FIRST_STEP, WARM, Usage, run

COMMIT = "3ec12d2"
_ROOT = Path(__file__).parents[1]
_EPISODE = (
    "r = b.evaluate('{}', [0], scenario='paper', {})\n"
    "note = f'reward {{r.reward.mean():.1f}}, MSE {{r.mse.iloc[-1]:.4f}}'"
)
_SAME_OUTAGE = "outage_model='spherical'", ""  # The first release has no other.
_FRAMES = "for _ in range(20): env.step(0); env.render()"
_MISSIONS = """
import gymnasium, numpy as np, torch
torch.set_num_threads(1)
envs = [gymnasium.make('ckm_gym:CKMFlight-v0').unwrapped for _ in range(100)]
for seed, env in enumerate(envs): env.reset(seed=seed)
"""
_FORECASTERS = (
    "from ckm_agents.loading.estimators import pretrained\nbelief = pretrained()\nchance = lambda k: "
    "belief.estimate(k.samples)[2]",
    "from ckm_agents.loading import PRETRAINED, load_belief\nfrom ckm_agents.belief.planner import forecast\n"
    "network = load_belief(PRETRAINED / 'belief')\nchance = lambda k: forecast(network, k).outage",
)
_FORECASTS = """
errors = [(chance(env.knowledge) - (env.truth.sinr_db < 0))[~env.knowledge.measured] for env in envs]
note = f'Brier score {np.mean([np.mean(error**2) for error in errors]):.4f}'
"""


def _in_turns(runs: Sequence[Callable[[str, str], Usage]], jobs: list[tuple[str, str]]) -> list[Usage]:
    """Each release's own job, at the median of three turns."""
    turns = [[one(*job) for one, job in zip(runs, jobs, strict=True)] for _ in range(3)]
    return [sorted(own)[1] for own in zip(*turns, strict=True)]


def first_release() -> Iterator[Line]:
    """First use, the paper's scenario, the learned belief and a frame."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", COMMIT], cwd=_ROOT, stdout=subprocess.PIPE, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(Path(folder, "old"), filter="data")
        paths = _ROOT, Path(folder, "old")
        # Each has a cache of its own, which is empty for the first job and serves the others.
        runs = [
            partial(run, root=root, NUMBA_CACHE_DIR=str(Path(folder, f"cache-{n}"))) for n, root in enumerate(paths)
        ]
        ours, theirs = (one(FIRST_STEP + "env.step(0)\n" + WARM).process_seconds for one in runs)
        yield ratio("first use with an empty cache: an environment, `spp` and `tsp`", ours, COMMIT, theirs, 2.5)
        for policy in ("spp", "tsp"):
            now, before = _in_turns(runs, [(_EPISODE.format(policy, own), WARM) for own in _SAME_OUTAGE])
            yield ratio(
                f"50 rounds of `paper` with `{policy}` ({now.note})",
                now.seconds,
                f"{COMMIT} ({before.note})",
                before.seconds,
                2.5,
            )
        now, before = _in_turns(
            runs, [(_FORECASTS, f"{_MISSIONS}{own}\nchance(env.knowledge)") for own in _FORECASTERS]
        )
        yield ratio(
            f"a forecast of the learned belief ({now.note})",
            now.seconds / 100,
            f"{COMMIT} ({before.note})",
            before.seconds / 100,
            2,
        )
        setup = FIRST_STEP.replace("')", "', render_mode='rgb_array')") + "env.step(0); env.render()"
        ours, theirs = (one(_FRAMES, setup).seconds / 20 for one in runs)
        yield ratio("an `rgb_array` frame", ours, COMMIT, theirs, 20)
