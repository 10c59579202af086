"""The command that continues a run, as it can be pasted into a shell."""

import shlex
import sys
from pathlib import Path

from ckm_agents.runs.config import TrainConfig

# A stored comparison is continued only as it was asked for.
_OF_THE_COMPARISON = ("--episodes", "--baselines", "--reference", "--metrics", "--rank-by", "--columns")


def code_flags(config: TrainConfig) -> list[str]:
    """The flags that name a run's code, which a stored run does not import by itself."""
    rules = config.task.rules
    named = [f"estimator={rules.estimator}"] if config.task.estimator.names_code else []
    named += [f"load={rules.load}"] if rules.load_is_code else []
    named += [f"cell_cost={rules.cell_cost}"] if isinstance(rules.cell_cost, str) else []
    return [*(["--wrappers", *config.wrappers] if config.wrappers else []), *(["--env", *named] if named else [])]


def resume_command(out: Path, config: TrainConfig, command: str) -> str:
    """Given the commands that the runs have had so far."""
    try:
        words = shlex.split(command)
    except ValueError:
        words = []
    last = len(words) - words[::-1].index("&&") if "&&" in words else 0
    is_sweep = any(word.startswith("--sweep") for word in words[last:])  # Only its own flags name all of its code.
    kept = []
    is_kept = False
    for word in words[last:]:
        is_kept = _is_repeated(word, is_sweep) if word.startswith("--") else is_kept
        kept += [word] if is_kept else []
    program = [sys.executable, sys.argv[0]] if Path(sys.argv[0]).name == "train.py" else ["ckm-train"]
    return shlex.join([*program, "--resume", "--out", str(out), *([] if is_sweep else code_flags(config)), *kept])


def _is_repeated(flag: str, is_sweep: bool) -> bool:
    name = flag.partition("=")[0].replace("_", "-")
    return name not in ("--out", "--resume") if is_sweep else name in _OF_THE_COMPARISON
