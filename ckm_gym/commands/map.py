"""`ckm-map build|import|show`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import tyro

from ckm_gym.commands.map_summary import describe, map_figure, statistics
from ckm_gym.flight.task import make_task
from ckm_gym.flight.world import World, draw_key
from ckm_gym.importers import array_files
from ckm_gym.importers.grids import import_grids
from ckm_gym.importers.logs import import_logs
from ckm_gym.importers.options import GridOptions, ImportOptions, LogOptions
from ckm_gym.maps.channel_map import check_position
from ckm_gym.maps.checks import threshold_warnings
from ckm_gym.maps.file import load_map, save_map
from ckm_gym.maps.limits import MAX_ABS_DB
from ckm_gym.support.console import friendly_errors, warn
from ckm_gym.support.errors import InputError
from ckm_gym.support.files import require_new_file
from ckm_gym.support.flags import parse_flags
from ckm_gym.support.settings import Settings, parse_assignments, within


@dataclass(frozen=True)
class Build(Settings):
    """Simulate a city and save its true map: the one that `reset(seed=SEED)` gives."""

    out: Path = Path("map.npz")
    scenario: str = "small"
    """tiny, small or paper."""
    seed: int = within(0, 0)
    env: tuple[str, ...] = ()
    """Any scenario settings as name=value, such as buildings=dense floor_m=30."""
    partial: bool = False
    """Also store which cells are known at reset, so that ckm-plan treats the others as unmeasured."""

    def run(self) -> None:
        """Write the file."""
        require_new_file(self.out)
        task = make_task(**({"scenario": self.scenario} | parse_assignments(self.env)))
        world = World(task, draw_key(np.random.default_rng(self.seed)))
        channel_map = replace(world.truth, measured=world.known_at_reset if self.partial else None)
        save_map(channel_map, self.out)
        print(*describe(channel_map, task.rules.threshold_db), f"Wrote {self.out}", sep="\n")


@dataclass(frozen=True)
class Import(Settings):
    """Make a map from flight logs or from gridded files."""

    files: tyro.conf.Positional[tuple[Path, ...]]
    out: Path = Path("map.npz")
    into: Path | None = None
    """An existing map to add the logs to. It is left as it is; the result goes to --out."""
    threshold_db: float = within(0.0, -MAX_ABS_DB, MAX_ABS_DB)
    """Only for the summary; a map does not store a threshold."""
    options: ImportOptions = field(default_factory=ImportOptions)
    logs: LogOptions = field(default_factory=LogOptions)
    grids: GridOptions = field(default_factory=GridOptions)

    def run(self) -> None:
        """Write the file."""
        require_new_file(self.out)
        if self.options.anchor:
            check_position(*self.options.anchor)
        gridded = {path.suffix.lower() in array_files.SUFFIXES for path in self.files}
        if len(gridded) != 1:
            raise InputError("Give either logs or gridded files. To add logs to an imported grid, use --into.")
        if gridded == {True}:
            if self.into or self.logs != LogOptions():
                raise InputError("--into and the column flags are for logs, but these files are grids. Leave them out.")
            imported = import_grids(self.files, self.options, self.grids)
        else:
            if self.grids != GridOptions():
                raise InputError(
                    "--key, --axes, --flip, --source-cell, --fill and --origin-m are for grids. Leave them out."
                )
            imported = import_logs(self.files, self.options, self.logs, load_map(self.into) if self.into else None)
        save_map(imported.channel_map, self.out)
        print(
            *imported.account,
            *describe(imported.channel_map, self.threshold_db),
            f"Wrote {self.out}",
            sep="\n",
            flush=True,
        )
        for message in imported.warnings + threshold_warnings(imported.channel_map, self.threshold_db):
            warn(message)


@dataclass(frozen=True)
class Show(Settings):
    """Print a map's extent, coverage, variogram and cross-validated error."""

    file: tyro.conf.Positional[Path]
    threshold_db: float = within(0.0, -MAX_ABS_DB, MAX_ABS_DB)
    """SINR below this is outage."""
    out: Path | None = None
    """Also draw the layers into this .png, .pdf or .svg file."""

    def run(self) -> None:
        """Print, and draw if asked."""
        if self.out is not None:
            require_new_file(self.out)
            if self.out.suffix.lower() not in (".png", ".pdf", ".svg"):
                raise InputError(f"--out names a picture, so it ends in .png, .pdf or .svg, unlike {self.out}.")
        channel_map = load_map(self.file)
        print(*describe(channel_map, self.threshold_db), *statistics(channel_map), sep="\n", flush=True)
        for message in threshold_warnings(channel_map, self.threshold_db):
            warn(message)
        if self.out is not None:
            from ckm_gym.drawing import save_figure

            save_figure(map_figure(channel_map, self.threshold_db), self.out)
            print(f"Wrote {self.out}")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command."""
    with friendly_errors():
        commands: dict[str, Callable[..., Any]] = {"build": Build, "import": Import, "show": Show}
        parse_flags(commands, arguments).run()
