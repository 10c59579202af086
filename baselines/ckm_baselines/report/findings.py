"""A report's plain sentences: who won, and what a reader should know before trusting the numbers."""

from typing import Any

import pandas as pd

from ckm_baselines.evaluation.metrics import Ranking, metric
from ckm_baselines.evaluation.statistics import TRACK_TITLES, TRACKS, Scores, differences
from ckm_baselines.evaluation.study import Outcome, Study
from ckm_baselines.policies.baselines import BASELINES, ORACLES
from ckm_baselines.report.request import Request
from ckm_baselines.report.tables import decimals
from ckm_gym.kit.basics import Interval, show
from ckm_gym.kit.estimators import EstimatorSpec
from ckm_gym.kit.maps import threshold_warnings
from ckm_gym.kit.simulation import World
from ckm_gym.kit.tasks import CELL_COST, ENERGY, HANDOVERS, LONG_OUTAGE, MSE, VIOLATION

KEPT_STORED = "Stored episodes were reported without a check that the policies still fly them so."


def verdict(scores: Scores, policies: dict[str, Any], ranking: Ranking) -> list[str]:
    """For each track, its best policy against the next and against the references. Oracles do not compete."""
    sentences = []
    name = ranking.name
    for track in TRACKS:
        ranked = [
            label
            for label, summary in policies.items()
            if summary["track"] == track and not summary["is_oracle"] and summary[name]
        ]
        if not ranked:
            continue
        winner, *others = ranked
        places = decimals(name, policies.values())
        standing = (
            f"scores {'highest' if ranking.sign > 0 else 'lowest'}, with" if others else "is the only policy, with"
        )
        mean = show(policies[winner][name], places)
        amount = f"a reward of {mean} a round" if name == "reward" else f"{mean} in {metric(name).heading}"
        sentences.append(f"{TRACK_TITLES[track]}, {winner} {standing} {amount}.")
        for rival in dict.fromkeys(
            [*others[:1], *[label for label in others if label in policies[winner]["against"]][:1]]
        ):
            (lead,) = differences(scores, [(winner, rival) if ranking.sign > 0 else (rival, winner)], name)
            sentences.append(f"It leads {rival} by {show(lead, places)}; {_sureness(lead)}.")
    return sentences


def _sureness(lead: Interval) -> str:
    if lead["low"] is None:
        return "one episode gives no interval"
    return "the interval excludes zero" if lead["low"] > 0 else "the interval includes zero, so they may be equal"


def bounds(study: Study, outcome: Outcome, world: World) -> set[str]:
    """The oracles that plan for the whole objective."""
    rules = world.rules
    if outcome.corrected:
        return set()
    sources = {"fleet-oracle"} if rules.uavs > 1 else {*ORACLES}
    return {
        spec.label
        for spec in study.policies
        if spec.source in sources
        and (rules.load is None or spec.settings.get("horizon") != "long-run")
        and all(spec.settings.get(mu) in (None, getattr(rules, mu)) for mu in ("mu1", "mu2"))
    }


def overriding(rounds: pd.DataFrame) -> list[str]:
    """A warning for each policy whose scores are mostly not its own."""
    totals = rounds.assign(actions=rounds["path"].map(len) - 1).groupby("policy", sort=False)[["overridden", "actions"]]
    return [
        f"{share:.0%} of the actions of {policy} were illegal, and were replaced by steps towards the goal. Its scores "
        "are mostly those of a shortest route. Heed info['action_mask'], or knowledge.budget."
        for policy, share in (totals.sum()["overridden"] / totals.sum()["actions"]).items()
        if share > 0.5
    ]


def urgent(study: Study, outcome: Outcome, rounds: pd.DataFrame) -> list[str]:
    """Signs that the numbers are not what they seem. They are printed too."""
    found = overriding(rounds)
    if outcome.corrected:
        found.append(
            f"These episodes were stored before results under {' and '.join(outcome.corrected)} were corrected, and "
            "are shown as they were. For right figures, fly them again into another --out."
        )
    if study.task.has_corrected_model and outcome.protocol.flown(study.task).rules.legacy_models:
        found.append(
            "These episodes keep the shadowing and the reading of load traces of ckm-gym 0.4, which were corrected "
            "since. For right figures, fly them again into another --out, without legacy_models."
        )
    return found


def about_maps(world: World, maps: dict[str, Any], request: Request) -> list[str]:
    """The limits of a comparison on users' maps."""
    found = []
    shares = [facts["real_share"] for facts in maps.values()]
    if maps and min(shares) < 1:
        whose = (
            f"{shares[0]:.1%} of this map's"
            if len(maps) == 1
            else f"{min(shares):.0%} to {max(shares):.0%} of the maps'"
        )
        rest = (
            "drawn anew in each episode, from a model fitted to the survey, which favours estimators that share it"
            if world.rules.gaps == "drawn"
            else "interpolated, which is too smooth: outage comes out too low, and reward too high"
        )
        found.append(
            f"Only {whose} free cells were surveyed; the rest are {rest}. The MSE and the estimators' scores count "
            "surveyed cells only, but outage and reward rest on the others too."
        )
    if len(maps) == 1:
        found += threshold_warnings(world.truth, world.rules.threshold_db)
    if unflown := len(world.task.place.outlines) - len(maps) if maps else 0:
        found.append(
            f"The seeds never picked {unflown} of the {len(world.task.place.outlines)} maps. Fly more episodes."
        )
    if request.overlaps:
        found += request.overlaps
    elif request.is_held_out:
        found.append("Training and validation never met the maps of this report.")
    elif maps:
        shared = "one true map" if len(maps) == 1 else f"{len(maps)} maps"
        found.append(f"All episodes share {shared}, so an agent trained there has met the values before.")
    return found


def about_training(facts: dict[str, Any], policies: dict[str, Any]) -> list[str]:
    """Only a policy that is known to be trained has any luck of training."""
    single = ", ".join(
        name for name, brought in facts.items() if brought["training_steps"] and policies[name]["runs"] == 1
    )
    return [f"The intervals of {single} rest on one run each, and leave out any luck of training."] if single else []


def notices(study: Study, outcome: Outcome, world: World, policies: dict[str, Any], request: Request) -> list[str]:
    """The other limits of this comparison."""
    found = [f"{policy} failed and is left out. {reason}" for policy, reason in outcome.failures.items()]
    rules = world.rules
    estimators = {row.get("estimator") for row in outcome.rows} - {None}
    if request.keep_stored:
        found.append(KEPT_STORED)
    if outcome.protocol.reveals_seed:
        found.append(
            "This folder is from ckm-gym 0.1, and keeps its rules: policies are handed the environment's seed."
        )
    is_free = {scores["track"] == "free" for scores in policies.values()}
    if True in is_free and rules.outage_model == "spherical":
        found.append("Outage is counted by the paper's spheres, which miss up to half of it on diagonal legs.")
    if len(is_free) > 1:
        found.append("Some policies fly diagonally, which visits more cells per metre. Compare only within a track.")
    further = [term.setting for term in (MSE, ENERGY, VIOLATION, CELL_COST) if term.weight(rules)]
    further += ["reward_fading"] if rules.reward_fading else []
    if further or rules.prices_link:
        sources = {spec.source for spec in study.policies}
        enough = ("all",) if further else ("all", "link")
        blind = sorted(name for name in sources & BASELINES.keys() if BASELINES[name].plans_for not in enough)
        terms = further + [term.setting for term in (HANDOVERS, LONG_OUTAGE) if term.weight(rules)]
        if blind:
            found.append(
                f"The reward depends on {', '.join(terms)}. Not all of that is planned for by {', '.join(blind)}: "
                "spp-aware, spp-live, free-aware and fleet-aware are the planners to beat."
            )
    if rules.load is not None:
        found.append(
            "The sectors' loads vary. Outage is that at the time of flight, and the MSE is against the long-run map."
        )
    if world.is_held:
        found.append("Outage is that of the sector which hysteresis keeps the UAV on. Only the oracles plan for that.")
    elif rules.hysteresis_db and world.truth.serving is not None:
        found.append(
            "The map has no sector powers, so hysteresis_db has no effect: every change of sector is a handover."
        )
    if rules.split != "test":
        found.append(f"These are cities of the {rules.split} split. Report figures on the test split.")
    if rules.mse_weight and len(estimators) > 1 and outcome.protocol.pays_own_mse and rules.mse_of == "estimator":
        found.append(
            "The reward pays for the fall in each policy's own MSE, so rewards on different estimators cannot be "
            "compared. `ckm-eval --suite mapping` scores every flight on Kriging."
        )
    if len(estimators) > 1 and rules.mse_of == "estimator":
        found.append("The policies do not all fly on one estimator, and each one's MSE is that of its own.")
    if any(EstimatorSpec.of(name).has_shipped_network for name in estimators):
        found.append("An estimator here has a network that ships with ckm-gym. It was trained on simulated cities.")
    return found
