"""The report on one study: what it holds, and the files beside it."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from ckm_baselines.evaluation.episode import replay
from ckm_baselines.evaluation.pareto import fronts
from ckm_baselines.evaluation.rounds import to_frame, write_csv
from ckm_baselines.evaluation.statistics import RESAMPLES, summarise
from ckm_baselines.evaluation.study import Outcome, Study
from ckm_baselines.provenance import versions
from ckm_baselines.report import charts, scenes, tables
from ckm_baselines.report.page import Section, write_page
from ckm_gym.envs.base import MissionEnv
from ckm_gym.flight.task import make_task
from ckm_gym.maps.checks import threshold_warnings
from ckm_gym.radio.scenario import Scenario
from ckm_gym.support.files import write_json, write_text

FORMAT_VERSION = 1
_MAX_FLIGHT_PANELS = 12


def write_report(
    study: Study, outcome: Outcome, folder: Path, command: str, references: Sequence[str], gif: bool
) -> dict[str, Any]:
    """Write the page, `rounds.csv`, `summary.json`, `summary.tex` and the figures. Returns the summary."""
    rounds = to_frame(outcome.rows)
    write_csv(rounds, folder / "rounds.csv")
    policies, provenance = summarise(rounds, references), _provenance(study, command)
    summary = {
        "format_version": FORMAT_VERSION,
        "policies": policies,
        "pareto": fronts(policies),
        "failures": outcome.failures,
    }
    write_json(folder / "summary.json", summary | {"provenance": provenance})
    shown = [tables.main_table(policies), *tables.comparison_tables(policies)]
    write_text(folder / "summary.tex", "\n".join(table.as_latex() for table in shown))

    seed = study.seeds[0]
    first_episode = rounds[(rounds["seed"] == seed) & (rounds["run"] == 0)]
    flights = {str(policy): list(group["path"]) for policy, group in first_episode.groupby("policy", sort=False)}
    env = next(replay([], seed, study.env))
    sections = _score_sections(rounds, summary) + _episode_sections(flights, env, study)
    place = Path(study.env["map"]).name if "map" in study.env else study.env.get("scenario", "small")
    title = f"ckm-gym: {len(study.seeds)} paired episodes on {place}"
    write_page(folder, title, _notices(study, outcome, env, policies), sections, provenance)
    if gif:
        scenes.write_gif(folder / "episode.gif", next(iter(flights.values())), seed, study.env)
    return summary


def _provenance(study: Study, command: str) -> dict[str, Any]:
    task = make_task(
        **{
            name: value
            for name, value in study.env.items()
            if name not in ("observation", "view_radius", "render_mode")
        }
    )
    identity = study.identity()
    source = asdict(task.source) if isinstance(task.source, Scenario) else {"sha256": identity["environment"]["map"]}
    return {
        "command": command,
        "seeds": study.seeds,
        "policies": identity["policies"],
        "settings given": study.env,
        "mission": asdict(task.rules) | {"mask": task.mask if isinstance(task.mask, str) else "given"},
        "map": source,
        "versions": versions(),
    }


def _notices(study: Study, outcome: Outcome, env: MissionEnv, policies: dict[str, Any]) -> list[str]:
    notices = [f"{policy} failed and is left out. {reason}" for policy, reason in outcome.failures.items()]
    truth = env.truth
    if truth.surveyed is not None and (share := truth.real.sum() / (~truth.blocked).sum()) < 1:
        notices.append(
            f"Only {share:.1%} of this map's free cells were surveyed; the rest are interpolated. The MSE counts "
            "surveyed cells only, but outage and reward rest on interpolated values too."
        )
    if "map" in study.env:
        notices += threshold_warnings(truth, env.rules.threshold_db)
        notices.append("All episodes share one true map, so an agent trained on it has met its values before.")
    if absent := [name for name in ("spp", "oracle") if name not in policies]:
        notices.append(
            f"Add {' and '.join(absent)} to the policies for the paired differences and the share of the gap closed."
        )
    if len(study.seeds) < 20:
        notices.append("With fewer than 20 episodes, bootstrap intervals tend to be too narrow.")
    return notices


def _score_sections(rounds: pd.DataFrame, summary: dict[str, Any]) -> list[Section]:
    policies = summary["policies"]
    sections = [
        Section(
            "Summary",
            "T is flight length, O the length flown in outage and M the number of newly measured cells. Brackets hold "
            f"95 % intervals from {RESAMPLES:,} bootstrap resamples of whole episodes, and of training runs where a "
            "policy has several. MSE at equal distance is read at the least distance that any policy flew in the "
            "episode.",
            [tables.main_table(policies), tables.detail_table(policies)],
        )
    ]
    if references := tables.references_in(policies):
        text = "Every policy flew the same cities, masks and starts, so differences are taken episode by episode."
        figures = {"differences": charts.differences_figure(policies, references[0])}
        sections.append(Section("Paired differences", text, tables.comparison_tables(policies), figures))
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
            f"The first round of seed {seed}. In the 3D view, whose height is stretched, "
            "drag to turn and click a name to hide it.",
            figures={"trajectories": above},
            trusted_html=scenes.flights_3d(flights, *scene),
        ),
    ]
