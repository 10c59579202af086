"""Verifying a folder of either kind, and saying what came of it."""

from pathlib import Path
from typing import Any

from ckm_baselines.evaluation import folder as stored
from ckm_baselines.evaluation.executor import WorkerPool
from ckm_baselines.report.findings import KEPT_STORED
from ckm_baselines.suite import results
from ckm_baselines.suite.protocol import study_of
from ckm_baselines.verification.checks import ABSOLUTE, RELATIVE, Differs, Tally, read_rows
from ckm_baselines.verification.evaluation import Verification
from ckm_gym import InputError
from ckm_gym.kit.basics import read_versioned_json, say
from ckm_gym.kit.tasks import TASKS

_TEXTS = ("task", "policy", "reference", "metric", "estimator", "ckm_gym")


def verify(folder: Path, pool: WorkerPool) -> bool:
    """Print what is confirmed and what cannot be, or the first value that differs. Nothing is written."""
    tally = Tally()
    is_suite = (folder / results.MANIFEST).exists()
    if not is_suite and not ((folder / stored.MANIFEST).exists() and (folder / "summary.json").exists()):
        raise InputError(f"{folder} holds no finished report. Give a folder that ckm-eval or ckm-train wrote.")
    try:
        _verify_suite(folder, pool, tally) if is_suite else Verification(folder, pool, tally).run()
    except Differs as fault:
        print(f"Not confirmed. {fault}")
        return False
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        print(f"Not confirmed. A file in {folder} lacks a key or has a value that ckm-gym never writes: {error!r}.")
        return False
    tally.cannot("the page, the figures and the LaTeX, which are drawn from these numbers")
    say(
        f"Confirmed: {tally.rounds:,} rounds were replayed, and every stored key, column and row agrees but for those "
        f"below. That is {tally.numbers:,} numbers, to within {RELATIVE:.2%} or {ABSOLUTE:g}.",
        "A replay cannot confirm:",
        *(f"- {what}" for what in tally.unconfirmed),
    )
    return True


def _verify_suite(folder: Path, pool: WorkerPool, tally: Tally) -> None:
    manifest = read_versioned_json(folder / results.MANIFEST, results.FORMAT_VERSION)
    for task, version in manifest["tasks"].items():
        if task not in TASKS or TASKS[task].full_name != version:
            raise InputError(f"{folder} is a result on {version}, which this release lacks. Use the one that made it.")
    # Its files say alike which release wrote them, and in which format.
    stamps = {name: manifest[name] for name in ("format_version", "ckm_gym")}
    newer = results.ADDED_IN_2 if stamps["format_version"] < 2 else ()
    tasks = list(manifest["tasks"])
    expected = results.manifest_of(tasks) | stamps
    if manifest.get("references", expected["references"]) != expected["references"]:
        raise Differs(f"{folder} was scored against other references. Verify it with ckm-gym {stamps['ckm_gym']}.")
    tally.confirm(f"{folder / results.MANIFEST}", manifest, expected, newer)

    by_task = {}
    for task in tasks:
        (by_task[task],) = Verification(folder / task, pool, tally).run(study_of(task, []))
    standings = results.standings_of(by_task)
    _confirm_table(folder / results.SCORES, results.score_rows(standings), stamps, newer, tally)
    _confirm_table(folder / results.DIFFERENCES, results.difference_rows(standings), stamps, newer, tally)

    summary = read_versioned_json(folder / "summary.json", results.FORMAT_VERSION)
    notices = results.warnings_of(by_task) + results.notices_of(standings, KEPT_STORED in summary["notices"])
    if any(assessed.outcome.failures for assessed in by_task.values()):
        tally.cannot("notices")
        notices = summary["notices"]
    found = results.summary_of(standings, notices, summary["provenance"]["command"])
    found["format_version"] = stamps["format_version"]
    found["provenance"]["versions"] = summary["provenance"]["versions"]
    tally.confirm(f"{folder / 'summary.json'}", summary, found, newer and {"beside_overall"})


def _confirm_table(path: Path, rows: list[dict[str, Any]], stamps: dict[str, Any], newer: Any, tally: Tally) -> None:
    shown = read_rows(path, _TEXTS)
    if len(shown) != len(rows):
        raise Differs(f"{path} has {len(shown)} rows, but the flights give {len(rows)}.")
    empty = dict.fromkeys(name for row in rows for name in row)
    for stored_row, row in zip(shown, rows, strict=True):
        names = ", ".join(row[name] for name in ("task", "policy", "reference", "metric") if name in row)
        expected = empty | row | {name: value for name, value in stamps.items() if name in row}
        tally.confirm(f"{path}: {names}", stored_row, expected, newer)
