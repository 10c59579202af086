"""The report on one study: what it holds, and the files beside it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ckm_baselines.evaluation.episode import replay
from ckm_baselines.evaluation.estimators import summarise_beliefs
from ckm_baselines.evaluation.pareto import fronts
from ckm_baselines.evaluation.rounds import to_frame, write_csv
from ckm_baselines.evaluation.statistics import differences, summarise
from ckm_baselines.evaluation.study import Outcome, Study
from ckm_baselines.policies import ORACLES
from ckm_baselines.provenance import described, versions
from ckm_baselines.report import charts, findings, scenes, tables
from ckm_baselines.report.page import Section, write_page
from ckm_baselines.report.request import REFERENCES, Request
from ckm_gym import ChannelMap
from ckm_gym.referee import BINS, MissionEnv
from ckm_gym.toolkit import field_names, write_json, write_text

FORMAT_VERSION = 2  # Version 1 has no tracks, estimators, parts, verdict or notices, and bootstrap intervals.
_MAX_FLIGHT_PANELS = 12


def write_report(study: Study, outcome: Outcome, folder: Path, request: Request) -> dict[str, Any]:
    """Write the page, `rounds.csv`, `summary.json`, `summary.tex` and the figures. Returns the summary."""
    rounds, seed = to_frame(outcome.rows), study.seeds[0]
    write_csv(rounds, folder / "rounds.csv")
    oracles = {spec.label for spec in study.policies if spec.source in ORACLES}
    policies = summarise(rounds, request.references or REFERENCES, oracles)
    env = next(replay([], seed, outcome.protocol.scored(study.env)))
    parts = {name: pair for name, pair in request.parts.items() if set(pair) <= policies.keys()}
    gains = differences(rounds, list(parts.values()))
    summary = {
        "format_version": FORMAT_VERSION,
        "verdict": findings.verdict(rounds, policies),
        "notices": findings.notices(study, outcome, env, policies, request),
        "policies": policies,
        "parts": {name: {"policies": parts[name], "reward": gain} for name, gain in zip(parts, gains, strict=True)},
        "estimators": summarise_beliefs(outcome.beliefs),
        "pareto": fronts(tables.by_reward(policies)),
        "failures": outcome.failures,
        "provenance": _provenance(study, env, request.command),
    }
    write_json(folder / "summary.json", summary)
    shown = [tables.main_table(policies), *tables.comparison_tables(policies), *tables.further_tables(summary)]
    write_text(folder / "summary.tex", "\n".join(table.as_latex() for table in shown))

    first_episode = rounds[(rounds["seed"] == seed) & (rounds["run"] == 0)]
    flights = {str(policy): list(group["path"]) for policy, group in first_episode.groupby("policy", sort=False)}
    featured = next(spec for spec in study.policies if spec.label in flights)
    seen_by_featured = replace(study, env=outcome.protocol.flown(featured.build(study.env)[1]))
    sections = _score_sections(rounds, summary) + _episode_sections(flights, env, seen_by_featured)
    source = study.env.get("map")
    place = "a given map" if isinstance(source, ChannelMap) else Path(source or study.env.get("scenario", "small")).name
    title = f"ckm-gym: {len(study.seeds)} paired episodes on {place}"
    write_page(folder, title, " ".join(summary["verdict"]), summary["notices"], sections, summary["provenance"])
    if request.gif:
        scenes.write_gif(folder / "episode.gif", flights[featured.label], seed, seen_by_featured.env)
    return summary


def _provenance(study: Study, env: MissionEnv, command: str) -> Any:
    task, identity = env.mission.world.task, study.identity()

    def values(settings: Any) -> dict[str, Any]:
        return {name: value for name, value in vars(settings).items() if name in field_names(settings)}

    scenario = getattr(task.source, "scenario", None)
    facts = {
        "command": command,
        "seeds": study.seeds,
        "policies": identity["policies"],
        "settings given": study.env,
        "mission": values(task.rules) | {"mask": task.mask if isinstance(task.mask, str) else "given"},
        "map": values(scenario) if scenario else {"sha256": identity["environment"]["map"]},
        "versions": versions(),
    }
    return described(facts)


def _score_sections(rounds: pd.DataFrame, summary: dict[str, Any]) -> list[Section]:
    policies = tables.by_reward(summary["policies"])
    rounds = pd.concat([rounds[rounds["policy"] == name] for name in policies])
    sections = [
        Section(
            "Summary",
            "T is flight length, O the length flown in outage and M the number of newly measured cells. Brackets hold "
            "95 % intervals (Student's t) over whole episodes, and over training runs where a policy has several. A "
            "policy is in the free track if any of its legs leaves the lattice. MSE at equal distance is read at the "
            "least distance that any policy flew in the episode.",
            [tables.main_table(policies), tables.detail_table(policies)],
        )
    ]
    if summary["parts"]:
        text = "Each row adds one thing to a policy and changes nothing else, so the parts add up to the whole."
        sections.append(Section("Where the gain comes from", text, [tables.parts_table(summary["parts"])]))
    if references := tables.references_in(policies):
        text = (
            "Every policy flew the same cities, masks and starts, so differences are taken episode by episode. The gap "
            "closed needs a reference and an oracle in the policy's own track."
        )
        figures = {"differences": charts.differences_figure(policies, references[0])}
        sections.append(Section("Paired differences", text, tables.comparison_tables(policies), figures))
    if summary["estimators"]:
        text = (
            "On the cells that are unmeasured at reset. The Brier score and the calibration error, which is the mean "
            f"gap between predicted and true outage over {BINS} bins, are of the probability of outage. A calibrated "
            "variance puts 95 % of the true values inside its 95 % interval. The time is that of one update, on "
            "average."
        )
        sections.append(Section("Estimators", text, [tables.estimator_table(summary["estimators"])]))
    pareto_text = (
        "Each objective is scaled from the best (0) to the worst (1) policy in this report, and hypervolume is the "
        "share of the box up to 1.1 that is dominated, so it compares only within this report. "
        f"On the front in all three objectives: {'; '.join(summary['pareto']['front'])}."
    )
    return [
        *sections,
        Section(
            "By round",
            "Bands are 95 % intervals. The MSE has none, since cities differ far more than policies do.",
            figures={"rounds": charts.rounds_figure(rounds)},
        ),
        Section(
            "Pareto fronts",
            pareto_text,
            [tables.hypervolume_table(summary["pareto"])],
            {"pareto": charts.pareto_figure(policies)},
        ),
        Section("Planning time", "Wall-clock time inside the policy.", figures={"time": charts.time_figure(policies)}),
    ]


def _episode_sections(flights: dict[str, scenes.Paths], env: MissionEnv, study: Study) -> list[Section]:
    seed, (featured, paths) = study.seeds[0], next(iter(flights.items()))
    scene = (env.truth, env.rules.threshold_db)
    above = scenes.flights_figure(dict(list(flights.items())[:_MAX_FLIGHT_PANELS]), *scene)
    return [
        Section(
            "Maps",
            f"Seed {seed}, as flown by {featured}.",
            figures={"maps": scenes.maps_figure(paths, seed, study.env)},
        ),
        Section(
            "Trajectories",
            f"The first round of seed {seed}, over the share of each column's cells that is in outage. In the 3D view, "
            "whose height is stretched, drag to turn and click a name to hide it.",
            figures={"trajectories": above},
            trusted_html=scenes.flights_3d(flights, *scene),
        ),
    ]
