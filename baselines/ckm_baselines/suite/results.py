"""The numbers in a suite's folder: the scores, the paired differences, and what they come to."""

from collections.abc import Mapping, Sequence
from typing import Any

from ckm_baselines.evaluation.statistics import differences
from ckm_baselines.policies.baselines import ORACLES
from ckm_baselines.policies.facts import merged, unmerged
from ckm_baselines.provenance import versions
from ckm_baselines.report.findings import KEPT_STORED, urgent
from ckm_baselines.report.summary import Assessed
from ckm_baselines.suite import leaderboard
from ckm_baselines.suite.protocol import entries_of
from ckm_baselines.suite.references import Flown, fingerprint_of
from ckm_baselines.suite.standings import Standing, reference_standings, strongest_planner, strongest_reference
from ckm_gym import __version__
from ckm_gym.kit.basics import Interval, estimate, show
from ckm_gym.kit.tasks import TASKS

FORMAT_VERSION = 2
# The keys and columns that version 1 lacks.
ADDED_IN_2 = {"references", "beside_overall", "shown", "mean", "mean_low", "mean_high", "iqm", "worst_task", "worst"}
MANIFEST = "suite.json"
SCORES = "scores.csv"
DIFFERENCES = "differences.csv"


def manifest_of(tasks: Sequence[str]) -> dict[str, Any]:
    """What `suite.json` holds."""
    return {
        "format_version": FORMAT_VERSION,
        "ckm_gym": __version__,
        "tasks": {task: TASKS[task].full_name for task in tasks},
        "references": {task: fingerprint_of(task) for task in tasks},
    }


def standings_of(by_task: Mapping[str, Assessed]) -> list[Standing]:
    """Those of the policies that finished every task."""
    first = next(iter(by_task.values()))
    standings = []
    for label in dict.fromkeys(spec.label for spec in first.study.policies):
        if all(label in assessed.summary["facts"] for assessed in by_task.values()):
            flown = {
                task: Flown.of(rounds[rounds["policy"] == label], unmerged(summary["facts"][label]))
                for task, (_, _, rounds, summary, _) in by_task.items()
            }
            specs = (spec for assessed in by_task.values() for spec in assessed.study.policies if spec.label == label)
            standings.append(Standing(label, flown, min({spec.source for spec in specs} & ORACLES.keys(), default="")))
    return standings


def score_rows(standings: Sequence[Standing]) -> list[dict[str, Any]]:
    """The rows of `scores.csv`."""
    return [_score_row(standing, task) for standing in standings for task in standing.scores]


def _score_row(standing: Standing, task: str) -> dict[str, Any]:
    score = standing.scores[task]
    flown = standing.flown.get(task)
    facts = merged(flown.facts) if flown else standing.facts
    reward: Mapping[str, Any] = estimate(flown.scores["reward"]) if flown else {}
    halves = standing.halves(task) if flown else {}
    return {
        "task": task,
        "policy": standing.label,
        "score": score["mean"],
        "low": score["low"],
        "high": score["high"],
        "reward": reward.get("mean"),
        "reward_low": reward.get("low"),
        "reward_high": reward.get("high"),
        "track": flown.track if flown else standing.group.track,
        "runs": len(flown.facts) if flown else standing.runs,
        **{name: facts[name] for name in ("estimator", "is_pretrained", "training_steps")},
        "task_version": TASKS[task].full_name if flown else None,
        "ckm_gym": __version__,
        "format_version": FORMAT_VERSION,
        "shown": facts["shown"],
        **({} if flown else standing.beside_overall),
        **{name: half["mean"] for name, half in halves.items()},
    }


def difference_rows(standings: Sequence[Standing]) -> list[dict[str, Any]]:
    """The rows of `differences.csv`. On v1 the first of a policy's is that of its overall score."""

    def row(standing: Standing, task: str, reference: str, metric: str, gain: Interval) -> dict[str, Any]:
        names = {"task": task, "policy": standing.label, "reference": reference, "metric": metric}
        numbers = {"difference": gain["mean"], "low": gain["low"], "high": gain["high"]}
        return names | numbers | {"format_version": FORMAT_VERSION}

    rows = []
    for standing in standings:
        if rival := strongest_reference(standing):
            rows.append(row(standing, "overall", rival.label, "score", standing.lead_over(rival)))
        for task in standing.flown:
            for reference, gains in leaderboard.paired(standing, task).items():
                rows += [row(standing, task, reference, name, gain) for name, gain in gains.items()]
    return rows


def verdict(standing: Standing) -> str:
    """Its overall score, and on which tasks it leads or trails the strongest planner that it competes with."""
    sentences = [f"{standing.label} has no overall score, since that needs all eight core tasks."]
    if "overall" in standing.scores:
        sentences = [f"{standing.label} scores {show(standing.scores['overall'], 2)} overall."]
    sentences.append(f"Its group: {standing.group.title.lower()}.")
    if strongest := strongest_reference(standing):
        lead = standing.lead_over(strongest)
        sentences.append(
            f"Overall it {_outcome(lead)} {strongest.label}, the strongest reference there: the paired difference is "
            f"{show(lead, 2, '+')}."
        )
    if standing.rivals != standing.group and not standing.version:
        sentences.append("It may have met training maps, so planners with a pretrained estimator count too.")

    references = reference_standings(standing.flown)
    outcomes = dict[str, list[str]]()
    for task, flown in standing.flown.items():
        if rival := strongest_planner(references, standing.rivals, task):
            (lead,) = differences({"own": flown.scores, "rival": rival.flown[task].scores}, [("own", "rival")])
            outcomes.setdefault(_outcome(lead), []).append(task)
    sentences += [f"It {word} the strongest planner on {', '.join(tasks)}." for word, tasks in sorted(outcomes.items())]
    return " ".join(sentences)


def _outcome(lead: Interval) -> str:
    return "leads" if (lead["low"] or 0.0) > 0 else "trails" if (lead["high"] or 0.0) < 0 else "may equal"


def warnings_of(by_task: Mapping[str, Assessed]) -> list[str]:
    """Signs that the numbers are not what they seem."""
    return [
        f"{task}: {text}"
        for task, assessed in by_task.items()
        for text in urgent(assessed.study, assessed.outcome, assessed.rounds) + _untuned(task, assessed)
    ]


def _untuned(task: str, assessed: Assessed) -> list[str]:
    """A planner's bare name may score below the row of v1 that bears it, since that row has settings for each task."""
    if not TASKS[task].version:
        return []
    rows = entries_of(task)
    return [
        f"The leaderboard's {spec.label} flies this task as {rows[spec.label]}, so its score there differs."
        for spec in assessed.study.policies
        if spec.source == spec.label and rows.get(spec.label, spec.label) != spec.label
    ]


def notices_of(standings: Sequence[Standing], keep_stored: bool) -> list[str]:
    """What limits the scores."""
    found = [KEPT_STORED] if keep_stored else []
    for standing in standings:
        if standing.is_oracle:
            found.append(f"{standing.label} sees the true map, and does not compete.")
        if standing.facts["training_steps"] and standing.runs == 1:
            found.append(f"The intervals of {standing.label} rest on one run, and leave out any luck of training.")
        if standing.facts["training_steps"] is None:
            found.append(
                f"{standing.label} does not say how long it was trained. Set its `training_steps`, to 0 if never."
            )
    if any(TASKS[task].ability == "mapping" for task in standings[0].flown):
        found.append("On mapping, the reward and the MSE are those of Kriging on the readings, whatever the estimator.")
    return found


def summary_of(entrants: Sequence[Standing], notices: list[str], command: str) -> dict[str, Any]:
    """What `summary.json` holds."""
    weights = {
        standing.label: {task: merged(flown.facts)["weights"] for task, flown in standing.flown.items()}
        for standing in entrants
    }
    return {
        "format_version": FORMAT_VERSION,
        "verdict": list(map(verdict, entrants)),
        "notices": notices,
        "scores": {standing.label: standing.scores for standing in entrants},
        "beside_overall": {standing.label: standing.beside_overall for standing in entrants},
        "provenance": {
            "command": command,
            "tasks": {TASKS[task].full_name: f"{TASKS[task].episodes} episodes" for task in entrants[0].flown},
            "weights": weights,
            "versions": versions(),
        },
    }
