"""The summary as tables of text."""

import math
from collections.abc import Iterable
from typing import Any

from ckm_baselines.evaluation.metrics import METRICS, OF_FLEETS, Ranking, metric
from ckm_baselines.evaluation.statistics import COMPARED
from ckm_baselines.report.style import assignment
from ckm_gym.kit.basics import TextTable, plus_minus, show

_MAIN = ("reward", "distance_m", "outage_m", "measured", "mse")
_LABEL_WIDTH = 26  # In a terminal, a longer label may be wrapped.
_SHORT = {"mse": "MSE (dB²)", "fading_outage_m": "charged O (m)", "violated": "over limit", "finish_s": "finish (s)"}


def ranked(policies: dict[str, Any], ranking: Ranking) -> dict[str, Any]:
    """The policies, best first. Those that lack the metric come last."""

    def place(policy: str) -> float:
        score = policies[policy][ranking.name]
        return math.inf if score is None else -ranking.sign * score["mean"]

    return {policy: policies[policy] for policy in sorted(policies, key=place)}


def decimals(name: str, policies: Iterable[dict[str, Any]]) -> int:
    """A metric's own, or enough for three digits of its largest mean."""
    if (stated := metric(name).decimals) is not None:
        return stated
    largest = max(abs(scores[name]["mean"]) for scores in policies)
    return min(max(2 - math.floor(math.log10(largest or 1)), 0), 12)


def featured(summary: dict[str, Any]) -> list[str]:
    """The metrics beyond the usual five that the user asked for, or that a fleet or the objective needs."""
    objective = summary["objective"]
    names = [summary["rank_by"], *summary["own_metrics"]]
    names += OF_FLEETS if summary["uavs"] > 1 else ()
    names += ["fading_outage_m"] if objective["reward_fading"] else []
    names += ["energy_j"] if objective["cost"] == "energy" else []
    names += [] if objective["outage_limit_m"] is None else ["violated"]
    names += ["cell_cost"] if objective["cell_cost"] or objective["wanted_mbit_s"] else []
    names += ["uploaded_mbit"] if objective["wanted_mbit_s"] else []
    return [name for name in dict.fromkeys(names) if name not in _MAIN]


def main_metrics(summary: dict[str, Any]) -> list[str]:
    """Reward, T, O, M, MSE and the featured metrics. Outage that was charged stands beside O."""
    names = [*_MAIN, *featured(summary)]
    return sorted(names, key=lambda name: names.index("outage_m" if name == "fading_outage_m" else name))


def heading(summary: dict[str, Any], name: str) -> str:
    """Under `reward_fading` there are two kinds of outage, and the reward follows from one of them."""
    under_fading = {"outage_m": "O without fading (m)", "fading_outage_m": "O charged, under fading (m)"}
    return (summary["objective"]["reward_fading"] and under_fading.get(name)) or metric(name).heading


def per_what(summary: dict[str, Any]) -> str:
    """What the means are over."""
    return f"Means per {'UAV and ' if summary['uavs'] > 1 else ''}round"


def steps_text(steps: int | None) -> str:
    """A number of training steps, as a table shows it."""
    return "not stated" if steps is None else f"{steps:,}"


def main_table(summary: dict[str, Any]) -> TextTable:
    """The main metrics, and what each policy brings to the task."""
    table = _means(f"{per_what(summary)}, with 95 % intervals", summary, main_metrics(summary))
    rows = []
    for row, (policy, scores) in zip(table.rows, summary["policies"].items(), strict=True):
        facts = summary["facts"][policy]
        rows.append(
            [*row, scores["track"], facts["estimator"], steps_text(facts["training_steps"]), str(scores["runs"])]
        )
    return TextTable(table.title, [*table.header, "track", "estimator", "training steps", "runs"], rows)


def brief_table(summaries: dict[str, dict[str, Any]], width: int) -> TextTable:
    """For a terminal: the ranking metric with its interval, and as many main ones as fit. Keys are a sweep's points."""
    first = next(iter(summaries.values()))
    scored: list[Any] = [(point, *item) for point, summary in summaries.items() for item in summary["policies"].items()]
    columns = {"policy": [policy for _, policy, _ in scored]}
    if len(summaries) > 1:
        columns["with"] = [point for point, *_ in scored]
    if len({scores["track"] for *_, scores in scored}) > 1:
        columns["track"] = [scores["track"] for *_, scores in scored]
    room = width - sum(min(max(map(len, cells)), _LABEL_WIDTH) + 2 for cells in columns.values())
    names = main_metrics(first)
    fitting: dict[str, tuple[str, list[str]]] = {}
    for name in dict.fromkeys([first["rank_by"], *featured(first)[:2], "outage_m", *names]):  # The most needed first.
        places = decimals(name, (scores for *_, scores in scored))
        cells = [plus_minus(scores[name], places) for *_, scores in scored]
        cells = cells if name == first["rank_by"] else [cell.partition(" ")[0] for cell in cells]
        title = _SHORT.get(name, metric(name).heading)
        room -= max(map(len, [*cells, *title.split()])) + 2
        fitting |= {name: (title, cells)} if room >= 0 or not fitting else {}
    columns |= dict(fitting[name] for name in dict.fromkeys([first["rank_by"], *names]) if name in fitting)
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return TextTable(f"{per_what(first)}; ± is a 95 % interval", list(columns), rows)


def ablation_table(summary: dict[str, Any]) -> TextTable:
    """Each variant of a policy, less its first variant."""
    names = main_metrics(summary)
    rows = []
    for label, variant in summary["ablations"].items():
        settings = ", ".join(assignment(name, value) for name, value in variant["settings"].items())
        gains = [
            show(variant["differences"].get(name), decimals(name, summary["policies"].values()), "+") for name in names
        ]
        gains = [""] * len(names) if variant["against"] == label else gains
        rows.append([variant["policy"], settings, show(summary["policies"][label]["reward"]), *gains])
    header = ["policy", "setting", "reward", *(f"change in {heading(summary, name)}" for name in names)]
    return TextTable("Paired differences from each policy's first setting", header, rows)


def detail_table(summary: dict[str, Any]) -> TextTable:
    """The other metrics."""
    policies = summary["policies"]
    shown = {*_MAIN, *OF_FLEETS, "violated", *featured(summary)}
    names = [name for name in METRICS if name not in shown and any(scores[name] for scores in policies.values())]
    return _means("Further metrics", summary, names)


def comparison_tables(summary: dict[str, Any]) -> list[TextTable]:
    """For each reference the paired differences; and those in reward by training run."""
    tables = []
    policies = summary["policies"]
    names = list(dict.fromkeys([*featured(summary), *COMPARED[1:]]))
    if summary["rank_by"] not in ("reward", *names):
        names.insert(0, summary["rank_by"])
    for reference in references_in(policies):
        others = {name: scores["against"][reference] for name, scores in policies.items() if name != reference}
        rows = [
            [
                policy,
                show(against["reward"], 1, "+"),
                show(against["gap_closed"], 0, scale=100),
                *(show(against.get(name), decimals(name, policies.values()), "+") for name in names),
            ]
            for policy, against in others.items()
        ]
        header = [
            "policy",
            "reward",
            "gap to the track's oracle closed (%)",
            *(heading(summary, name) for name in names),
        ]
        tables.append(TextTable(f"Paired differences against {reference}", header, rows))
        single = [
            [name, str(run), show(gain, 1, "+")]
            for name, against in others.items()
            for run, gain in enumerate(against["reward_by_run"])
            if policies[name]["runs"] > 1
        ]
        if single:
            tables.append(TextTable(f"Single training runs against {reference}", ["policy", "run", "reward"], single))
    return tables


def further_tables(summary: dict[str, Any]) -> list[TextTable]:
    """The maps, the estimators' scores, the parts of a gain and the ablations, where there are any."""
    makers = {"maps": maps_table, "estimators": estimator_table, "parts": parts_table}
    found = [make(summary[key]) for key, make in makers.items() if summary[key]]
    return [*found, ablation_table(summary)] if summary["ablations"] else found


def maps_table(maps: dict[str, Any]) -> TextTable:
    """A row for each map, about the report's first policy."""
    first = next(iter(maps.values()))
    rows = [
        [
            name,
            str(facts["episodes"]),
            f"{facts['threshold_db']:.1f}",
            f"{100 * facts['real_share']:.0f}",
            f"{100 * facts['flown_real_share']:.0f}" if facts["flown_real_share"] is not None else "n/a",
            show(facts["reward"][facts["policy"]]),
            *(show(lead, 1, "+") for lead in facts["leads"].values()),
        ]
        for name, facts in maps.items()
    ]
    header = ["map", "episodes", "threshold (dB)", "real cells (%)", "T in real cells (%)", "reward"]
    return TextTable(f"By map: {first['policy']}", [*header, *(f"less {name}'s" for name in first["leads"])], rows)


def parts_table(parts: dict[str, Any]) -> TextTable:
    """What each part of an agent adds."""
    places = {key: decimals(key, parts.values()) for key in next(iter(parts.values())) if key != "policies"}
    rows = [
        [
            name,
            *(show(part[key], places[key], "+") for key in places),
            " less ".join(part["policies"]),
        ]
        for name, part in parts.items()
    ]
    return TextTable("Where the gain comes from", ["part", *places, "measured as"], rows)


def estimator_table(estimators: dict[str, Any]) -> TextTable:
    """Each estimator's scores, best first."""
    rows = [
        [
            name,
            show(scores["unmeasured_mse"], 2),
            show(scores["brier"], 4),
            f"{scores['calibration_error']:.3f}",
            show(scores["coverage"], 1, scale=100),
            f"{1000 * scores['seconds']['mean']:.1f}",
        ]
        for name, scores in sorted(estimators.items(), key=lambda item: item[1]["unmeasured_mse"]["mean"])
    ]
    header = [
        "estimator",
        "MSE, unmeasured cells (dB²)",
        "Brier score",
        "calibration error",
        "inside 95 % interval (%)",
        "time (ms)",
    ]
    return TextTable("Estimators on the unmeasured cells", header, rows)


def hypervolume_table(fronts: dict[str, Any]) -> TextTable:
    """The hypervolume in (T, O, M) of each family of policies."""
    volumes = [*fronts["hypervolume_by_family"].items(), ("all together", fronts["hypervolume"])]
    return TextTable(
        "Hypervolume in (T, O, M)", ["family", "hypervolume"], [[name, f"{value:.3f}"] for name, value in volumes]
    )


def references_in(policies: dict[str, Any]) -> list[str]:
    """The policies that others are compared against."""
    return list(
        dict.fromkeys(
            name for scores in sorted(policies.values(), key=lambda s: -len(s["against"])) for name in scores["against"]
        )
    )


def _means(title: str, summary: dict[str, Any], names: list[str]) -> TextTable:
    policies = summary["policies"]
    rows = [
        [policy, *(show(scores[name], decimals(name, policies.values())) for name in names)]
        for policy, scores in policies.items()
    ]
    return TextTable(title, ["policy", *(heading(summary, name) for name in names)], rows)
