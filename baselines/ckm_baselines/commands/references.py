"""`ckm-references`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import tyro

from ckm_baselines.evaluation.executor import Executor
from ckm_baselines.evaluation.study import check_task
from ckm_gym import InputError
from ckm_gym.kit.basics import (
    Settings,
    friendly_errors,
    parse_flags,
    require_new_file,
    say,
    warn,
    within,
    write_rows,
    write_text,
)
from ckm_gym.kit.estimators import EstimatorSpec
from ckm_gym.kit.tasks import Task, tasks_of

_BLOCK = re.compile(r"(<!-- leaderboard: (\w+) -->\n).*?(<!-- end -->)", re.S)


@dataclass(frozen=True)
class Fly:
    """Fly the reference policies anew, and write their flights as they are shipped."""

    tasks: tyro.conf.Positional[tuple[str, ...]] = ()
    """Tasks, or v0 or v1 for all of a version's (default: v0)."""
    runs: Path | None = None
    """The agents of v1, as python -m ckm_agents.command.retrain writes them (default: their shipped best runs)."""
    out: Path = Path("references")
    """The folder. Run the command again to continue after an interruption."""
    executor: Executor = field(default_factory=Executor)

    def run(self) -> None:
        """Task by task."""
        from ckm_baselines.report.experiment import conduct
        from ckm_baselines.suite.protocol import entries_of, further_rows_of
        from ckm_baselines.suite.publishing import ReferenceFlights
        from ckm_baselines.suite.references import FURTHER
        from ckm_baselines.suite.running import chosen_tasks

        versions = {f"v{version}": tasks_of(version) for version in (0, 1)}
        tasks = chosen_tasks([task for word in self.tasks or ["v0"] for task in versions.get(word, [word])])
        with self.executor.open() as pool:
            for task in tasks:
                for out, rows in {self.out: entries_of(task), self.out / FURTHER.name: further_rows_of(task)}.items():
                    if rows:
                        archive, _ = conduct(ReferenceFlights(task, rows, out, self.runs), pool)
                        say(f"Wrote {archive}")


@dataclass(frozen=True)
class Leaderboard:
    """Print the leaderboard as Markdown, from the shipped flights."""

    into: tuple[Path, ...] = ()
    """Markdown files whose marked tables are to be replaced instead. A .csv file gets every row of every task."""

    def run(self) -> None:
        """A marked table stands between `<!-- leaderboard: NAME -->` and `<!-- end -->`."""
        from ckm_baselines.suite.manual import manual_blocks, rows_by_task

        blocks = manual_blocks()
        for path in self.into:
            if path.suffix == ".csv":
                write_rows(path, rows_by_task())
                continue
            text = path.read_text(encoding="utf-8", errors="strict")
            if not (names := {found[2] for found in _BLOCK.finditer(text)}) or names - blocks.keys():
                raise InputError(f"{path} needs <!-- leaderboard: NAME --> and <!-- end -->, for {', '.join(blocks)}.")
            write_text(path, _BLOCK.sub(lambda found: f"{found[1]}\n{blocks[found[2]]}\n{found[3]}", text))
        if not self.into:
            print(*(f"## {name}\n\n{block}" for name, block in blocks.items() if name != "headline"), sep="\n")


@dataclass(frozen=True)
class Export:
    """Write a reference policy's flights as a Minari data set, in Minari's own folder."""

    task: tyro.conf.Positional[str]
    """A task of the suite."""
    policy: tyro.conf.Positional[str]
    """A reference policy, such as spp-live or oracle."""
    split: Literal["train", "validation", "test"] = "test"
    """The test split's flights are the shipped ones. In another, the policy flies anew: train on those."""
    episodes: int | None = None
    """How many (default: as many as are published)."""
    observation: Literal["compact", "sensed", "guided", "local"] = "sensed"
    """What the data set's observations are."""

    def run(self) -> None:
        """Write the data set, and say where it is."""
        from ckm_baselines.suite.datasets import export

        data = export(self.task, self.policy, self.split, self.episodes, self.observation)
        say(f"Wrote {data.total_episodes} episodes. Open them with:", f"minari.load_dataset({data.id!r})")
        if self.split == "test":
            warn("These are the test cities: an agent that learns from them has no valid score. Use --split train.")


@dataclass(frozen=True)
class Estimators(Settings):
    """Set estimators beside the shipped ones: their errors, and what spp-risk scores on them, in each world."""

    estimators: tyro.conf.Positional[tuple[str, ...]] = ()
    """Names, run folders or file.py:Class (default: only print the shipped rows)."""
    surveys: Path | None = None
    """A folder of imported surveys, as a further world."""
    forecasts: int = within(48, 1)
    """Episodes in each world whose first forecast is scored."""
    flights: int = within(25, 1)
    """Episodes in each world that are flown."""
    out: Path | None = None
    """A new CSV file for the rows that are measured."""
    executor: Executor = field(default_factory=Executor)

    def run(self) -> None:
        """Print the table."""
        from ckm_baselines.suite.estimators import GROUNDS, Ground, estimator_table, measured_rows, shipped_rows

        if self.out:
            require_new_file(self.out)
        for name in self.estimators:
            EstimatorSpec.of(name).make()
        grounds = dict(GROUNDS)
        if self.surveys:
            grounds["real surveys"] = Ground({"map": str(self.surveys.resolve()), "outage_share": 0.3})
            check_task(Task(grounds["real surveys"].settings))
        rows = []
        if self.estimators:
            with self.executor.open() as pool:
                rows = list(measured_rows(self.estimators, grounds, self.forecasts, self.flights, pool))
        if self.out and rows:
            write_rows(self.out, rows)
        estimator_table([row for row in shipped_rows() if row["estimator"] not in self.estimators] + rows).print()


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command."""
    with friendly_errors("Finished episodes of `fly` are kept."):
        commands = {"fly": Fly, "leaderboard": Leaderboard, "estimators": Estimators, "export": Export}
        command: Any = parse_flags(commands, arguments)
        command.run()
