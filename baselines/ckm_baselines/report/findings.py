"""A report's plain sentences: who won, and what a reader should know before trusting the numbers."""

from typing import Any

import pandas as pd

from ckm_baselines.evaluation.statistics import TRACKS, Interval, differences
from ckm_baselines.evaluation.study import Outcome, Study
from ckm_baselines.policies import BASELINES
from ckm_baselines.report.request import Request
from ckm_baselines.report.tables import by_reward, show
from ckm_gym.referee import MissionEnv, threshold_warnings

_WHERE = {"lattice": "On the lattice", "free": "In free flight"}


def verdict(rounds: pd.DataFrame, policies: dict[str, Any]) -> list[str]:
    """For each track, its best policy against the next and against the references. Oracles do not compete."""
    sentences = []
    for track in TRACKS:
        ranked = [
            name for name, scores in by_reward(policies).items() if scores["track"] == track and not scores["is_oracle"]
        ]
        if not ranked:
            continue
        winner, *others = ranked
        standing = "scores highest, with" if others else "is the only policy, with"
        sentences.append(
            f"{_WHERE[track]}, {winner} {standing} a reward of {show(policies[winner]['reward'])} a round."
        )
        rivals = list(
            dict.fromkeys([*others[:1], *[name for name in others if name in policies[winner]["against"]][:1]])
        )
        for rival, lead in zip(rivals, differences(rounds, [(winner, rival) for rival in rivals]), strict=True):
            sentences.append(f"It leads {rival} by {show(lead)}; {_sureness(lead)}.")
    return sentences


def _sureness(lead: Interval) -> str:
    if lead["low"] is None:
        return "one episode gives no interval"
    return "the interval excludes zero" if lead["low"] > 0 else "the interval includes zero, so they may be equal"


def notices(study: Study, outcome: Outcome, env: MissionEnv, policies: dict[str, Any], request: Request) -> list[str]:
    """The limits of this comparison."""
    found = [f"{policy} failed and is left out. {reason}" for policy, reason in outcome.failures.items()]
    truth, rules = env.truth, env.rules
    if truth.surveyed is not None and (share := truth.real.sum() / (~truth.blocked).sum()) < 1:
        found.append(
            f"Only {share:.1%} of this map's free cells were surveyed; the rest are interpolated. The MSE counts "
            "surveyed cells only, but outage and reward rest on interpolated values too."
        )
    if study.env.get("map") is not None:
        found += threshold_warnings(truth, rules.threshold_db)
        found.append("All episodes share one true map, so an agent trained on it has met its values before.")
    if request.keep_stored:
        found.append("Stored episodes were reported without a check that the policies still fly them so.")
    if outcome.protocol.reveals_seed:
        found.append(
            "This folder is from ckm-gym 0.1, and keeps its rules: policies are handed the environment's seed."
        )
    is_free = {scores["track"] == "free" for scores in policies.values()}
    if True in is_free and study.env.get("outage_model", outcome.protocol.outage_model) == "spherical":
        found.append("Outage is counted by the paper's spheres, which miss up to half of it on oblique legs.")
    if len(is_free) > 1:
        found.append("Oblique legs measure more cells for their length, so rewards compare only within a track.")
    if unheeded := [name for name in ("reward_fading", "mse_weight") if getattr(rules, name)]:
        found.append(
            f"The reward includes {' and '.join(unheeded)}, but the built-in planners, the guide and the oracles plan "
            "for T, O and M alone. The oracles are then no bound, and the gap closed can pass 100 %."
        )
    if rules.objective.prices_link:
        found.append(
            "Handovers or long outages are priced. spp, spp-risk, oracle and the guide plan for that, and only "
            "the oracle for hysteresis; the tours and the free planners plan for T, O and M alone."
        )
    if rules.hysteresis_db and truth.serving is not None and not env.mission.world.hidden.strength.size:
        found.append(
            "The map has no sector powers, so hysteresis_db has no effect: every change of sector is a handover."
        )
    learned = {spec.label for spec in study.policies if spec.source not in BASELINES}
    if single := [name for name, scores in policies.items() if name in learned and scores["runs"] == 1]:
        found.append(f"The intervals of {', '.join(single)} rest on one run each: they leave out the luck of training.")
    if len({row.get("estimator") for row in outcome.rows} - {None}) > 1:
        found.append("The policies do not all fly on one estimator, and each one's MSE is that of its own.")
    if any(row.get("estimator") == "pretrained" for row in outcome.rows):
        found.append("The estimator 'pretrained' ships with ckm-gym. It was trained beforehand, on simulated cities.")
    return found
