"""`ckm-map score`: estimators compared on real cells that are hidden from them in patches."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tyro
from scipy.ndimage import distance_transform_edt

from ckm_gym import InputError
from ckm_gym.kit.basics import (
    NOT_NEGATIVE,
    SHARES,
    Floats,
    Interval,
    Settings,
    TextTable,
    console,
    estimate,
    new_folder,
    progress,
    require_vacant,
    show,
    within,
    write_rows,
    write_text,
)
from ckm_gym.kit.estimators import Belief, EstimatorSpec, patch_ranks, score_belief
from ckm_gym.kit.maps import MAX_ABS_DB, NamedMap, named_maps, threshold_for
from ckm_gym.kit.tasks import Rules, check_fit

FORMAT_VERSION = 1  # Of `scores.csv`.
_LIMITS = {"unmeasured_mse": NOT_NEGATIVE, "brier": SHARES, "coverage": SHARES, "seconds": NOT_NEGATIVE}
_DISTANCES_CELLS = np.array([1, 1.5, 2.5, 3.5, 5, 7, 10, 15, np.inf])  # The edges of the figure's bins.
_LEAST_CELLS = 20
_LEAST_CELLS_A_BIN = 10
_MAX_PANELS = 12


class _Trial(NamedTuple):
    """One estimator on one split. The last three are sums by distance from the nearest reading."""

    scores: dict[str, float]
    cells: Floats
    distance_m: Floats
    squared_error: Floats


_Trials = dict[str, dict[str, list[_Trial]]]  # By map, estimator and split.


@dataclass(frozen=True)
class Score(Settings):
    """Compare estimators on a map's real cells, part of which is hidden from them in patches."""

    files: tyro.conf.Positional[tuple[Path, ...]]
    """Map files, or folders of them."""
    estimator: tuple[str, ...] = ("local", "fitted")
    """Names, run folders or file.py:Class. The MSE is also given as a ratio to the first one's."""
    splits: int = within(20, 1, 10_000)
    """How many times the hidden cells are drawn."""
    first_seed: int = within(0, 0)
    """The splits' seeds count up from here. Tune on 1000000 and up, and report on 0 and up."""
    hidden: float = within(0.5, 0.01, 0.99)
    """The share of the real cells that is hidden."""
    patch_m: float = within(60.0, 0, above=True)
    """The size of the patches."""
    threshold_db: float | None = within(None, -MAX_ABS_DB, MAX_ABS_DB)
    """For the Brier score (default: what puts 30 % of each map's real cells in outage)."""
    out: Path | None = None
    """The folder for the table and the figure (default reports/score-DATE-TIME)."""

    def run(self) -> None:
        """Print the table, and write the files."""
        out = self.out or Path("reports", f"score-{datetime.now():%Y%m%d-%H%M%S}")
        require_vacant(out)
        maps = named_maps(list(self.files))
        estimators = {name: EstimatorSpec.of(name).make() for name in self.estimator}
        if not estimators:
            raise InputError("--estimator needs a name, such as local, fitted or blend.")
        for named in maps:
            if named.load().real.sum() < _LEAST_CELLS:
                raise InputError(f"{named.name} has under {_LEAST_CELLS} real cells. Import it with a smaller --cell.")
            for name in estimators:
                check_fit(Rules(estimator=name), named.outline)
        trials: _Trials = {named.name: {name: [] for name in estimators} for named in maps}
        with progress("estimates", len(maps) * self.splits * len(estimators)) as bar:
            for named in maps:
                for name, trial in self._trials(named, estimators):
                    trials[named.name][name].append(trial)
                    bar.done += 1
        scores = _summarise(trials)
        table = _table(scores)
        table.print()
        console().print(f"Brackets hold 95 % intervals over {self.splits} splits of the same real cells.")
        with new_folder(out) as folder:
            write_text(folder / "scores.tex", table.as_latex())
            write_rows(folder / "scores.csv", [_row(*key, values) for key, values in scores.items()])
            _draw(trials, folder / "error_by_distance")
        console().print(f"Wrote {out}")

    def _trials(self, named: NamedMap, estimators: dict[str, Any]) -> Iterator[tuple[str, _Trial]]:
        survey = named.load()
        threshold_db = threshold_for(survey, 0.3) if self.threshold_db is None else self.threshold_db
        for seed in range(self.first_seed, self.first_seed + self.splits):
            known = patch_ranks(survey.real, self.patch_m / survey.cell_m, np.random.default_rng(seed)) >= self.hidden
            if not known.any():
                raise InputError(f"No real cell of {named.name} is left to estimate from. Give a lower --hidden.")
            hidden = survey.real & ~known
            away = distance_transform_edt(~known)[hidden]
            bins = np.digitize(away, _DISTANCES_CELLS) - 1
            for name, estimator in estimators.items():
                rules = Rules(threshold_db=threshold_db, estimator=name)
                if seed == self.first_seed:  # So that loading and compiling are not timed.
                    Belief(survey, survey.sinr_db, known, rules, estimator)
                belief = Belief(survey, survey.sinr_db, known, rules, estimator)
                scores = score_belief(belief, survey, threshold_db)
                squared = (belief.cells.estimate_db.reshape(survey.shape) - survey.sinr_db)[hidden] ** 2
                sums: Any = (
                    np.bincount(bins, part, len(_DISTANCES_CELLS)) for part in (None, away * survey.cell_m, squared)
                )
                yield name, _Trial(scores | {"seconds": belief.seconds}, *sums)


def _summarise(trials: _Trials) -> dict[tuple[str, str], dict[str, Interval]]:
    """Score each map and estimator. Ratios are of mean errors, with the interval of their linear approximation."""
    scores: dict[tuple[str, str], dict[str, Interval]] = {}
    log_ratios: dict[str, list[Floats]] = {}
    for place, by_estimator in trials.items():
        values = {
            name: {key: np.array([[trial.scores[key] for trial in splits]]) for key in _LIMITS}
            for name, splits in by_estimator.items()
        }
        first = next(iter(values.values()))["unmeasured_mse"] + 1e-30
        for name, columns in values.items():
            mse = columns["unmeasured_mse"] + 1e-30
            log_ratio = np.log(mse.mean() / first.mean()) + mse / mse.mean() - first / first.mean()
            log_ratios.setdefault(name, []).append(log_ratio)
            means = {key: estimate(columns[key], limits=limits) for key, limits in _LIMITS.items()}
            scores[place, name] = means | {"mse_ratio": _exponential(estimate(log_ratio))}
    for name, parts in log_ratios.items() if len(trials) > 1 else ():
        scores["geometric mean", name] = {"mse_ratio": _exponential(estimate(np.mean(parts, axis=0)))}
    return scores


def _exponential(interval: Any) -> Any:
    return {end: None if value is None else float(np.exp(value)) for end, value in interval.items()}


def _table(scores: dict[tuple[str, str], dict[str, Interval]]) -> TextTable:
    formats = {
        "unmeasured_mse": ("MSE, hidden cells (dB²)", 2, 1),
        "mse_ratio": (f"ratio to {next(iter(scores))[1]}", 3, 1),
        "brier": ("Brier score", 3, 1),
        "coverage": ("inside 95 % interval (%)", 1, 100),
        "seconds": ("time (ms)", 0, 1000),
    }
    rows = [
        [
            *names,
            *(
                show(intervals[key], places, "", scale) if key in intervals else ""
                for key, (_, places, scale) in formats.items()
            ),
        ]
        for names, intervals in scores.items()
    ]
    return TextTable(
        "Estimators on hidden real cells", ["map", "estimator", *(head for head, *_ in formats.values())], rows
    )


def _row(place: str, estimator: str, scores: dict[str, Interval]) -> dict[str, Any]:
    numbers = {
        key + (f"_{end}" if end != "mean" else ""): value
        for key, interval in scores.items()
        for end, value in interval.items()
    }
    return {"map": place, "estimator": estimator, **numbers, "format_version": FORMAT_VERSION}


def _draw(trials: _Trials, stem: Path) -> None:
    from ckm_gym.kit.plotting import Chart, in_paper_style, plain

    @in_paper_style
    def draw() -> None:
        chart = Chart(min(len(trials), _MAX_PANELS))
        for axes, (place, by_estimator) in zip(chart.axes, trials.items(), strict=False):
            axes.set(title=plain(place), xlabel="to the nearest reading (m)", ylabel="RMSE (dB)")
            for index, (name, splits) in enumerate(by_estimator.items()):
                cells, distance_m, squared = np.sum(
                    [(trial.cells, trial.distance_m, trial.squared_error) for trial in splits], 0
                )
                shown = cells >= min(_LEAST_CELLS_A_BIN, cells.max())
                chart.line(axes, distance_m[shown] / cells[shown], np.sqrt(squared[shown] / cells[shown]), name, index)
        chart.legend()
        chart.save(stem)

    draw()
