"""The report on one study or on a sweep of them: what it holds, and the files beside it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ckm_baselines.evaluation.episode import paths_by_round
from ckm_baselines.evaluation.rounds import write_csv
from ckm_baselines.provenance import described
from ckm_baselines.report import charts, scenes, tables
from ckm_baselines.report.latex import summary_tex
from ckm_baselines.report.page import Section, write_page
from ckm_baselines.report.request import Request
from ckm_baselines.report.style import Legend, assignment
from ckm_baselines.report.summary import Assessed
from ckm_baselines.report.sweeps import Curves
from ckm_gym.kit.basics import TextTable, write_json, write_text
from ckm_gym.kit.estimators import BINS
from ckm_gym.kit.plotting import in_paper_style
from ckm_gym.kit.simulation import has_gaps
from ckm_gym.kit.tasks import Task

# Version 1 has no tracks, estimators, parts, verdict or notices, and bootstrap intervals. Version 2 has no maps, own
# metrics, time or energy, and calls the estimators' `unmeasured_mse` their `mse`. Version 3 has no `objective`,
# `task`, `facts` or `ablations`, and one Pareto front for all policies. Version 4 lacks the keys below.
FORMAT_VERSION = 5
ADDED_IN_5 = {
    *("cell_cost", "uploaded_mbit", "wanted_mbit_s", "shortfall_cost", "bandwidth_mhz", "mse_of", "shown", "protocol"),
    *("roughness", "cities", "legacy_models", "load_column", "references"),
}
_MAX_ESTIMATOR_PANELS = 6
_MAX_FLIGHT_PANELS = 12
_SWEPT_METRICS = ("reward", "distance_m", "outage_m", "measured", "mse", "energy_j")
_METHOD = (
    "T is flight length, O the length flown in outage and M the number of newly measured cells. Brackets hold 95 % "
    "intervals (Student's t) over whole episodes, and over training runs where a policy has several. A policy is in "
    "the free track if any of its legs leaves the lattice. MSE at equal distance is read at the least distance that "
    "any policy flew in the episode."
)


def point_name(point: dict[str, Any]) -> str:
    """A sweep's point as it is typed."""
    return ", ".join(f"{name}={value}" for name, value in described(point).items())


def point_words(point: dict[str, Any]) -> str:
    """A sweep's point for a figure or a caption."""
    return ", ".join(assignment(name, value) for name, value in described(point).items())


def titled(assessed: Assessed, shown: Sequence[TextTable]) -> list[TextTable]:
    """Tables that say which point of a sweep they are of."""
    name = point_name(assessed.study.point)
    return [replace(table, title=f"{table.title} ({name})") for table in shown] if name else list(shown)


@in_paper_style
def write_report(points: Sequence[Assessed], folder: Path, request: Request) -> None:
    """Write the page, `rounds.csv`, `summary.json`, `summary.tex` and the figures."""
    first = points[0]
    write_numbers(points, folder)
    tex = (summary_tex(assessed.summary, request.columns, _where(assessed)) for assessed in points)
    write_text(folder / "summary.tex", "\n".join(tex))
    curves = _curves(points)
    learning = {
        point_words(assessed.study.point): assessed.study.learning for assessed in points if assessed.study.learning
    }
    learned = (label for scores in learning.values() for label in (*scores.runs, *scores.baselines))
    legend = Legend([*(spec.label for assessed in points for spec in assessed.study.policies), *learned])
    sections = _sweep_sections(points) if first.study.point else _score_sections(first.rounds, first.summary, legend)
    if curves is not None:
        lines = legend if curves.by_label.keys() <= legend.names.keys() else Legend(curves.by_label)
        sections.insert(0 if first.study.point else 1, _curve_section(curves, points, lines))
    if learning:
        text = (
            "On validation seeds, which the baselines flew too. With several training runs, bands are 95 % intervals."
        )
        sections.insert(1, Section("Learning", text, figures={"learning": charts.learning_chart(learning, legend)}))
    flights, seen_by_first = _first_episode(first)
    sections += _episode_sections(flights, first, seen_by_first, legend)
    title = f"ckm-gym: {len(first.study.seeds)} paired episodes on {_place(first)}"
    opening = " ".join(verdict_of(assessed) for assessed in points)
    notices = list(dict.fromkeys(notice for assessed in points for notice in assessed.summary["notices"]))
    write_page(folder, title, opening, notices, sections, first.summary["provenance"])
    if request.gif:
        scenes.write_gif(folder / "episode.gif", next(iter(flights.values())), first.study.seeds[0], seen_by_first)


def write_numbers(points: Sequence[Assessed], folder: Path) -> None:
    """Write `rounds.csv` and `summary.json`."""
    write_csv(pd.concat([rounds_of(assessed) for assessed in points]), folder / "rounds.csv")
    summaries = [{"settings": described(assessed.study.point)} | assessed.summary for assessed in points]
    content = {"sweep": summaries} if points[0].study.point else points[0].summary
    write_json(folder / "summary.json", {"format_version": FORMAT_VERSION} | content)


def rounds_of(assessed: Assessed) -> pd.DataFrame:
    """The rounds, with a column for each swept setting that has none yet."""
    swept = swept_cells(assessed.study.point)
    return assessed.rounds.assign(**{name: value for name, value in swept.items() if name not in assessed.rounds})


def swept_cells(point: dict[str, Any]) -> dict[str, Any]:
    """A sweep's point as numbers and words."""
    return {name: value if isinstance(value, int | float) else str(value) for name, value in described(point).items()}


def verdict_of(assessed: Assessed) -> str:
    """Who won, and in a sweep where."""
    name = point_name(assessed.study.point)
    return " ".join(([f"With {name}:"] if name else []) + assessed.summary["verdict"])


def _place(assessed: Assessed) -> str:
    given = assessed.study.task.map
    count = len(assessed.world.task.place.outlines)
    if given is None or count > 1:
        name = None if assessed.study.point else assessed.summary["task"]
        return f"{count} maps" if count > 1 else f"the task {name}" if name else "simulated cities"
    return Path(given).name if isinstance(given, str | Path) else "a given map"


def _where(assessed: Assessed) -> str:
    point = point_words(assessed.study.point)
    return f"over {len(assessed.study.seeds)} episodes on {_place(assessed)}" + (f" ({point})" if point else "")


def _tables(assessed: Assessed) -> list[TextTable]:
    summary = assessed.summary
    shown = [tables.main_table(summary), *tables.comparison_tables(summary), *tables.further_tables(summary)]
    return titled(assessed, [*shown, tables.detail_table(summary)])


def _curves(points: Sequence[Assessed]) -> Curves | None:
    """Along the task's swept setting, or else along a policy's."""
    if points[0].study.point:
        scored: list[Any] = [
            (assessed.study.point, *item) for assessed in points for item in assessed.summary["policies"].items()
        ]
        return Curves.of([(policy, described(point), scores) for point, policy, scores in scored])
    policies = points[0].summary["policies"]
    variants = points[0].summary["ablations"].items()
    return (
        Curves.of([(variant["policy"], variant["settings"], policies[label]) for label, variant in variants])
        if variants
        else None
    )


def _curve_section(curves: Curves, points: Sequence[Assessed], legend: Legend) -> Section:
    names = list(
        dict.fromkeys([*_SWEPT_METRICS, *(name for assessed in points for name in tables.featured(assessed.summary))])
    )
    figures = {"trade-offs": charts.trade_off_chart(curves, legend)} if curves.is_numeric else {}
    figures["sweep"] = charts.sweep_chart(curves, legend, names)
    figures["sweep-ranked"] = charts.sweep_chart(curves, legend, [points[0].summary["rank_by"]])
    if points[0].study.point:
        text = f"Each value is a task of its own, which every policy flew on the same seeds. {_METHOD}"
        return Section("Sweep", text, figures=figures)
    text = "Every setting flew the same episodes of one task. Bars and bands are 95 % intervals."
    return Section("Sweep", text, [tables.ablation_table(points[0].summary)], figures)


def _sweep_sections(points: Sequence[Assessed]) -> list[Section]:
    return [Section(point_name(assessed.study.point), tables=_tables(assessed)) for assessed in points]


def _score_sections(rounds: pd.DataFrame, summary: dict[str, Any], legend: Legend) -> list[Section]:
    policies = summary["policies"]
    sections = [Section("Summary", _METHOD, [tables.main_table(summary), tables.detail_table(summary)])]
    if summary["maps"]:
        text = "Real cells hold the map's own values. In a survey, the others are drawn or interpolated."
        sections.append(Section("Maps", text, [tables.maps_table(summary["maps"])]))
    if summary["parts"]:
        text = "Each row adds one thing to a policy and changes nothing else, so the parts add up to the whole."
        sections.append(Section("Where the gain comes from", text, [tables.parts_table(summary["parts"])]))
    if references := tables.references_in(policies):
        text = (
            "Every policy flew the same cities, masks and starts, so differences are taken episode by episode. The gap "
            "closed needs a reference and an oracle in the policy's own track."
        )
        name = summary["rank_by"] if all(scores[summary["rank_by"]] for scores in policies.values()) else "reward"
        figures = {"differences": charts.differences_chart(policies, legend, references[0], name)}
        sections.append(Section("Paired differences", text, tables.comparison_tables(summary), figures))
    if summary["estimators"]:
        text = (
            "On the real cells that are unmeasured at reset. The Brier score and the calibration error, the mean "
            f"gap between predicted and true outage over {BINS} bins, are of the probability of outage. A calibrated "
            "variance puts 95 % of the true values inside its 95 % interval. The time is that of one update, on "
            "average."
        )
        sections.append(Section("Estimators", text, [tables.estimator_table(summary["estimators"])]))
    pareto_text = (
        "Each objective is scaled from the best (0) to the worst (1) policy in this report, and hypervolume is the "
        "share of the box up to 1.1 that is dominated, so it compares only within this report. "
        "Oracles are drawn hollow and are on no front. On their track's front in all three objectives: "
        f"{'; '.join(summary['pareto']['front']) or 'none'}."
    )
    by_round = {"rounds": charts.rounds_chart(rounds, policies, legend)}
    if featured := [name for name in tables.featured(summary) if name in rounds and rounds[name].notna().all()]:
        by_round["metrics"] = charts.rounds_chart(rounds, policies, legend, featured)
    if (limit_m := summary["objective"]["outage_limit_m"]) is not None:
        by_round["outage"] = charts.outage_chart(rounds, policies, legend, limit_m)
    timing = (
        "Wall-clock time inside the policy, and for one that acts on observations that of making them. The estimator's "
        "time is apart, under Further metrics. Compiling is not counted."
    )
    bands = "Bands are 95 % intervals. The MSE has none, since cities differ far more than policies do."
    volumes = [tables.hypervolume_table(summary["pareto"])]
    return [
        *sections,
        Section("By round", bands, figures=by_round),
        Section("Pareto fronts", pareto_text, volumes, {"pareto": charts.pareto_chart(policies, legend)}),
        Section("Deciding time", timing, figures={"time": charts.time_chart(policies, legend)}),
    ]


def _first_episode(assessed: Assessed) -> tuple[dict[str, scenes.Paths], Task]:
    """Each policy's paths, and the task in which the first of them flew."""
    study = assessed.study
    rounds = assessed.rounds
    flown = rounds[(rounds["seed"] == study.seeds[0]) & (rounds["run"] == 0)]
    flights = {
        str(policy): paths_by_round(group.to_dict("records")) for policy, group in flown.groupby("policy", sort=False)
    }
    first = next(spec for spec in study.policies if spec.label in flights)
    return flights, assessed.outcome.protocol.flown(first.build(study.task)[1])


def _with_each_estimator(task: Task, assessed: Assessed) -> list[Task]:
    """The first policy's task, and the same with each other estimator that flew and can be made by name."""
    names = [name for name in assessed.rounds["estimator"].dropna().unique() if name != task.estimator.name]
    others = [task.with_settings(estimator=name) for name in names]
    return [task, *(other for other in others if other.estimator.origin != "unknown")][:_MAX_ESTIMATOR_PANELS]


def _episode_sections(
    flights: dict[str, scenes.Paths], assessed: Assessed, task: Task, legend: Legend
) -> list[Section]:
    study = assessed.study
    world = assessed.world
    first, paths = next(iter(flights.items()))
    where = [world.scene.name, point_name(study.point)]
    episode = ", ".join([f"Seed {study.seeds[0]}", *filter(None, where)])
    drawn = " The true map's gaps are one draw." if world.rules.gaps == "drawn" and has_gaps(world.truth) else ""
    return [
        Section(
            "One episode's map",
            f"{episode}, after the flights of {first}.{drawn}",
            figures={"maps": scenes.maps_chart(paths, study.seeds[0], _with_each_estimator(task, assessed))},
        ),
        Section(
            "Trajectories",
            f"{episode}: the first round, over the share of each column's cells that is in outage, and its height. "
            "In the 3D view, whose height is stretched, drag to turn and click a name to hide it.",
            figures={
                "trajectories": scenes.flights_chart(dict(list(flights.items())[:_MAX_FLIGHT_PANELS]), world, legend)
            },
            trusted_html=scenes.flights_3d(flights, world, legend),
        ),
    ]
