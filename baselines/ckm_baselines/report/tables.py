"""The summary as tables of text."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ckm_baselines.evaluation.statistics import COMPARED
from ckm_gym.toolkit import Table, show

# Heading and decimals by metric.
_COLUMNS = {
    "reward": ("reward", 1),
    "distance_m": ("T (m)", 0),
    "outage_m": ("O (m)", 0),
    "measured": ("M (cells)", 1),
    "mse": ("final MSE (dB²)", 2),
    "mse_equal_distance": ("MSE at equal distance (dB²)", 2),
    "fading_outage_m": ("O under fading (m)", 0),
    "longest_outage_m": ("longest outage (m)", 0),
    "handovers": ("handovers", 1),
    "nmse": ("final MSE / range²", 4),
    "overridden": ("overridden actions", 1),
    "plan_s": ("planning (s)", 3),
}


def by_reward(policies: dict[str, Any]) -> dict[str, Any]:
    """The policies, best first."""
    return dict(sorted(policies.items(), key=lambda item: -item[1]["reward"]["mean"]))


def main_table(policies: dict[str, Any]) -> Table:
    """Reward, T, O, M and MSE."""
    table, tracks = (
        _means("Means per round, with 95 % intervals", policies, list(_COLUMNS)[:5]),
        by_reward(policies).values(),
    )
    rows = [[*row, scores["track"]] for row, scores in zip(table.rows, tracks, strict=True)]
    return Table(table.title, [*table.header, "track"], rows)


def brief_tables(summary: dict[str, Any]) -> list[Table]:
    """Tables narrow enough for a terminal: the means, and the comparisons by reward alone."""
    policies = summary["policies"]
    main = main_table(policies)
    rows = [[*row[:2], *(cell.partition(" ")[0] for cell in row[2:])] for row in main.rows]
    return [replace(main, rows=rows), *comparison_tables(policies, []), *further_tables(summary)]


def detail_table(policies: dict[str, Any]) -> Table:
    """The other metrics."""
    return _means("Further metrics", policies, list(_COLUMNS)[5:])


def comparison_tables(policies: dict[str, Any], metrics: Sequence[str] = COMPARED[1:]) -> list[Table]:
    """For each reference the paired differences in reward and `metrics`, and those of the single runs."""
    tables = []
    for reference in references_in(policies):
        others = {
            name: scores["against"][reference] for name, scores in by_reward(policies).items() if name != reference
        }
        rows = [
            [
                name,
                show(against["reward"], 1, "+"),
                show(against["gap_closed"], 0, scale=100),
                *(show(against[metric], _COLUMNS[metric][1], "+") for metric in metrics),
            ]
            for name, against in others.items()
        ]
        header = [
            "policy",
            "reward",
            "gap to the track's oracle closed (%)",
            *(_COLUMNS[metric][0] for metric in metrics),
        ]
        tables.append(Table(f"Paired differences against {reference}", header, rows))
        single = [
            [name, str(run), show(gain, 1, "+")]
            for name, against in others.items()
            for run, gain in enumerate(against["reward_by_run"])
            if policies[name]["runs"] > 1
        ]
        if single:
            tables.append(Table(f"Single training runs against {reference}", ["policy", "run", "reward"], single))
    return tables


def further_tables(summary: dict[str, Any]) -> list[Table]:
    """The estimators' scores and the parts of a gain, where there are any."""
    return [
        make(summary[key]) for key, make in (("estimators", estimator_table), ("parts", parts_table)) if summary[key]
    ]


def parts_table(parts: dict[str, Any]) -> Table:
    """What each part of an agent adds."""
    rows = [[name, show(part["reward"], 1, "+"), " less ".join(part["policies"])] for name, part in parts.items()]
    return Table("Where the gain comes from", ["part", "reward", "measured as"], rows)


def estimator_table(estimators: dict[str, Any]) -> Table:
    """Each estimator's scores, best first."""
    rows = [
        [
            name,
            show(scores["mse"], 2),
            show(scores["brier"], 4),
            f"{scores['calibration_error']:.3f}",
            show(scores["coverage"], 1, scale=100),
            f"{1000 * scores['seconds']['mean']:.1f}",
        ]
        for name, scores in sorted(estimators.items(), key=lambda item: item[1]["mse"]["mean"])
    ]
    header = ["estimator", "MSE (dB²)", "Brier score", "calibration error", "inside 95 % interval (%)", "time (ms)"]
    return Table("Estimators on the unmeasured cells", header, rows)


def hypervolume_table(fronts: dict[str, Any]) -> Table:
    """The hypervolume in (T, O, M) of each family of policies."""
    volumes = [*fronts["hypervolume_by_family"].items(), ("all together", fronts["hypervolume"])]
    return Table(
        "Hypervolume in (T, O, M)", ["family", "hypervolume"], [[name, f"{value:.3f}"] for name, value in volumes]
    )


def references_in(policies: dict[str, Any]) -> list[str]:
    """The policies that others are compared against."""
    return list(
        dict.fromkeys(
            name for scores in sorted(policies.values(), key=lambda s: -len(s["against"])) for name in scores["against"]
        )
    )


def _means(title: str, policies: dict[str, Any], metrics: list[str]) -> Table:
    rows = [
        [
            name + f" ({scores['runs']} runs)" * (scores["runs"] > 1),
            *(show(scores[metric], _COLUMNS[metric][1]) for metric in metrics),
        ]
        for name, scores in by_reward(policies).items()
    ]
    return Table(title, ["policy", *(_COLUMNS[metric][0] for metric in metrics)], rows)
