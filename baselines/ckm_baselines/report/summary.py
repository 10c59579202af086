"""One study's figures, as `summary.json` holds them."""

from collections import defaultdict
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import pandas as pd

from ckm_baselines.evaluation.estimators import summarise_estimators
from ckm_baselines.evaluation.pareto import fronts
from ckm_baselines.evaluation.rounds import to_frame
from ckm_baselines.evaluation.statistics import (
    Scores,
    all_differences,
    by_round,
    differences,
    episode_scores,
    summarise,
)
from ckm_baselines.evaluation.study import Outcome, Study
from ckm_baselines.policies.baselines import ORACLES
from ckm_baselines.policies.facts import facts_of, merged
from ckm_baselines.provenance import described, versions
from ckm_baselines.report import findings
from ckm_baselines.report.request import REFERENCES, Request
from ckm_baselines.report.tables import ranked
from ckm_gym.kit.basics import estimate
from ckm_gym.kit.simulation import World
from ckm_gym.kit.tasks import TASKS


class Assessed(NamedTuple):
    """A study with its rounds, its summary, and the world of its first seed. The policies stand best first."""

    study: Study
    outcome: Outcome
    rounds: pd.DataFrame
    summary: dict[str, Any]
    world: World


class Declared(NamedTuple):
    """What only the policies' code can tell: the study's identity, and each policy's facts by label."""

    identity: dict[str, Any]
    facts: dict[str, Any]

    @classmethod
    def by(cls, study: Study, outcome: Outcome) -> "Declared":
        """Ask the policies that did not fail."""
        runs = defaultdict(list)
        for spec in study.policies:
            if spec.label not in outcome.failures:
                runs[spec.label].append(facts_of(spec, study.task))
        return cls(study.identity(), {label: merged(facts) for label, facts in runs.items()})


def assess(study: Study, outcome: Outcome, request: Request, declared: Declared | None = None) -> Assessed:
    """Work out all that a report says of a study. Given what is `declared`, no code of the user's is run."""
    declared = declared or Declared.by(study, outcome)
    rounds = to_frame(outcome.rows)
    own_metrics = list(request.metrics)
    task = outcome.protocol.scored(study.task)
    world = World.drawn(task, study.seeds[0])
    references = request.references or REFERENCES
    oracles = {spec.label for spec in study.policies if spec.source in ORACLES}
    policies = summarise(rounds, references, oracles, own_metrics, findings.bounds(study, outcome, world))
    in_order = ranked(policies, request.ranking)
    scores = episode_scores(rounds, own_metrics)
    parts = {name: pair for name, pair in study.parts.items() if set(pair) <= policies.keys()}
    shown = ["reward", *([request.ranking.name] if request.ranking.name in own_metrics else [])]
    gains = {metric: differences(scores, list(parts.values()), metric) for metric in shown}
    maps = by_map(rounds, world, references)
    facts = {label: declared.facts[label] for label in in_order}
    notices = findings.urgent(study, outcome, rounds) + findings.about_maps(world, maps, request)
    summary = {
        "task": task_of(study, outcome),
        "verdict": findings.verdict(scores, in_order, request.ranking),
        "notices": notices
        + findings.notices(study, outcome, world, policies, request)
        + findings.about_training(facts, policies),
        "rank_by": request.ranking.name,
        "rank_sign": request.ranking.sign,
        "own_metrics": own_metrics,
        "references": [name for name in references if name in policies],
        "uavs": world.rules.uavs,
        "objective": described(asdict(replace(world.rules.objective, cell_cost=world.rules.own_cost_table))),
        "policies": in_order,
        "facts": facts,
        "ablations": _ablations(study, scores),
        "maps": maps,
        "parts": {
            name: {"policies": pair} | {metric: gains[metric][n] for metric in shown}
            for n, (name, pair) in enumerate(parts.items())
        },
        "estimators": summarise_estimators(outcome.estimator_scores),
        "pareto": fronts(in_order),
        "failures": outcome.failures,
        "provenance": _provenance(study, outcome, world, declared.identity, request.command)
        | {"weights": {label: brought["weights"] for label, brought in facts.items() if any(brought["weights"])}},
    }
    return Assessed(study, outcome, rounds, summary, world)


def task_of(study: Study, outcome: Outcome) -> str | None:
    """The named task and its version, if that is what was flown."""
    task = outcome.protocol.scored(study.task)
    return (
        TASKS[task.name].full_name
        if task.name and not outcome.corrected and not outcome.protocol.reveals_seed
        else None
    )


def _ablations(study: Study, scores: Scores) -> dict[str, Any]:
    """For each variant of a policy, its settings and its paired differences from the first variant."""
    found = {}
    first = dict[str, str]()
    for label, variant in study.variants.items():
        if label in scores:
            against = first.setdefault(variant.policy, label)
            gains = all_differences(scores, (label, against))
            found[label] = variant._asdict() | {"against": against, "differences": gains}
    return found


def by_map(rounds: pd.DataFrame, world: World, references: Any) -> dict[str, Any]:
    """Each map's facts, every policy's reward on it, and the first policy's lead over each reference."""
    maps: dict[str, Any] = {}
    names = rounds["map"] if len(world.task.place.outlines) > 1 else [world.scene.name] * len(rounds)
    for name, flown in rounds.groupby(pd.Series(names, rounds.index)) if world.scene.name else ():
        undrawn = World.drawn(world.task.with_settings(gaps="interpolated"), int(flown["seed"].iloc[0]))
        rewards = {
            policy: by_round(group, "reward").mean(axis=2) for policy, group in flown.groupby("policy", sort=False)
        }
        first = next(iter(rewards))
        real_m, distance_m = flown.loc[flown["policy"] == first, ["real_m", "distance_m"]].sum(skipna=False)
        maps[name] = {
            "episodes": flown["seed"].nunique(),
            "threshold_db": undrawn.rules.threshold_db,
            "real_share": float(undrawn.truth.real.sum() / (~undrawn.truth.blocked).sum()),
            "reward": {policy: estimate(values) for policy, values in rewards.items()},
            "policy": first,
            "flown_real_share": None if pd.isna(real_m) else float(real_m / distance_m),
            "leads": {
                reference: estimate(rewards[first], -rewards[reference])
                for reference in references
                if reference in rewards and reference != first
            },
        }
    return maps


def _provenance(study: Study, outcome: Outcome, world: World, identity: dict[str, Any], command: str) -> Any:
    task = world.task
    scenario = getattr(task.place.source, "scenario", None)
    facts = {
        "command": command,
        "task": task_of(study, outcome) or "none of the named ones",
        "seeds": study.seeds,
        "policies": identity["policies"],
        "settings given": study.task.given,
        "mission": task.rules.as_settings()
        | {"mask": task.place.mask if isinstance(task.place.mask, str) else "given"},
        "map": asdict(scenario) if scenario else {"sha256": identity["environment"]["map"]},
        "protocol": asdict(outcome.protocol),
        "versions": versions(),
    }
    return described(facts | ({"shipped flights": list(study.recordings)} if study.recordings else {}))
