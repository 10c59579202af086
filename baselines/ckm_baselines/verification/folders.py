"""Verifying a folder of either kind, and saying what came of it."""

from pathlib import Path
from typing import Any

from ckm_baselines.evaluation import folder as stored
from ckm_baselines.evaluation.executor import WorkerPool
from ckm_baselines.policies.facts import Facts
from ckm_baselines.suite import results
from ckm_baselines.suite.protocol import study_of
from ckm_baselines.suite.references import Flown
from ckm_baselines.suite.standings import Standing
from ckm_baselines.verification.checks import ABSOLUTE, RELATIVE, Differs, Tally, read_rows
from ckm_baselines.verification.evaluation import verify_evaluation
from ckm_gym import InputError
from ckm_gym.kit.basics import read_versioned_json, say
from ckm_gym.kit.tasks import TASKS

_TEXTS = ("task", "policy", "reference", "metric")
_SAID = ("estimator", "is_pretrained", "training_steps", "ckm_gym")


def verify(folder: Path, pool: WorkerPool) -> bool:
    """Print what is confirmed and what cannot be, or the first number that differs. Nothing is written."""
    tally = Tally()
    is_suite = (folder / results.MANIFEST).exists()
    if not is_suite and not ((folder / stored.MANIFEST).exists() and (folder / "summary.json").exists()):
        raise InputError(f"{folder} holds no finished report. Give a folder that ckm-eval or ckm-train wrote.")
    try:
        _verify_suite(folder, pool, tally) if is_suite else verify_evaluation(folder, pool, tally)
    except Differs as fault:
        print(f"Not confirmed. {fault}")
        return False
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise InputError(f"A file in {folder} is not as ckm-gym wrote it ({error!r}). Restore it.") from error
    tally.cannot("the page, the figures and the LaTeX, which are drawn from these numbers")
    what = "rewards, their parts, the summaries and the scores" if is_suite else "rewards, their parts and the summary"
    say(
        f"Confirmed: {tally.rounds:,} rounds were replayed. The {what} agree in {tally.numbers:,} numbers, to within "
        f"{RELATIVE:.2%} or {ABSOLUTE:g}.",
        "A replay cannot confirm:",
        *(f"- {what}" for what in tally.unconfirmed),
    )
    return True


def _verify_suite(folder: Path, pool: WorkerPool, tally: Tally) -> None:
    flown: dict[str, dict[str, Flown]] = {}
    tasks = read_versioned_json(folder / results.MANIFEST, results.FORMAT_VERSION)["tasks"]
    for task, version in tasks.items():
        if task not in TASKS or TASKS[task].full_name != version:
            raise InputError(f"{folder} is a result on {version}, which this release lacks. Use the one that made it.")
        for label, rounds in verify_evaluation(folder / task, pool, tally, study_of(task, [])).groupby("policy"):
            unknown = [Facts("", False, None, {})] * rounds["run"].nunique()
            flown.setdefault(str(label), {})[task] = Flown.of(rounds, unknown)
    tally.cannot("the training steps, and which estimator a policy planned on")
    standings = [Standing(label, by_task) for label, by_task in flown.items() if len(by_task) == len(tasks)]
    _confirm_table(folder / results.SCORES, results.score_rows(standings), tally)
    _confirm_table(folder / results.DIFFERENCES, results.difference_rows(standings), tally)
    scores = read_versioned_json(folder / "summary.json", results.FORMAT_VERSION)["scores"]
    found = {standing.label: standing.scores for standing in standings}
    if {label: set(by_task) for label, by_task in scores.items()} != {
        label: set(by_task) for label, by_task in found.items()
    }:
        raise Differs(f"{folder / 'summary.json'} has scores of other policies or tasks than were flown.")
    tally.confirm(f"{folder / 'summary.json'}: scores", scores, found)


def _confirm_table(path: Path, rows: list[dict[str, Any]], tally: Tally) -> None:
    def key(row: dict[str, Any]) -> str:
        return ", ".join(row[name] for name in _TEXTS if name in row)

    found = {key(row): row for row in rows}
    shown = list(read_rows(path, _TEXTS))
    for row in shown:
        if key(row) not in found:
            raise Differs(f"{path} has a row for {key(row)}, which the flights do not give.")
        tally.confirm(f"{path}: {key(row)}", {name: row[name] for name in row if name not in _SAID}, found[key(row)])
    if path.name == results.SCORES and (lacking := found.keys() - set(map(key, shown))):
        raise Differs(f"{path} lacks the row for {min(lacking)}.")
