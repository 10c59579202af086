"""`ckm-map build|import|show|score|cities`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import tyro

from ckm_field.commands.cities import Cities
from ckm_field.commands.map_summary import describe, map_figure, statistics
from ckm_field.commands.score import Score
from ckm_field.importers.folders import import_folder
from ckm_field.importers.grids import deepmimo
from ckm_field.importers.grids.to_map import import_grids
from ckm_field.importers.logs.to_map import import_logs
from ckm_field.importers.options import GridOptions, ImportOptions, LogOptions
from ckm_field.importers.plausibility import check_plausible
from ckm_field.importers.survey import Imported
from ckm_field.places.building import build_place
from ckm_field.places.options import FootprintOptions, MastOptions, PlaceOptions
from ckm_field.readers import arrays, images
from ckm_gym import InputError, load_map, save_map
from ckm_gym.kit.basics import (
    Settings,
    field_names,
    friendly_errors,
    parse_assignments,
    parse_flags,
    require_new_file,
    warn,
    within,
)
from ckm_gym.kit.maps import MAX_ABS_DB, Scenario, check_position, threshold_warnings, with_powers
from ckm_gym.kit.simulation import World, has_gaps
from ckm_gym.kit.tasks import CITY_SETTINGS, Task


@dataclass(frozen=True)
class Build(Settings):
    """Make the map of a real place from its buildings and masts; or of a simulated city, as `reset(seed=SEED)` does."""

    out: Path = Path("map.npz")
    """The map file to write."""
    scenario: str = "small"
    """tiny, small, metro or paper."""
    cell: float | None = None
    """Side of the cells in metres (default: the scenario's)."""
    seed: int = within(0, 0)
    """Decides the simulated city, the shadowing and the rays."""
    env: tuple[str, ...] = ()
    """Any scenario settings, such as shape=[60,60,4] floor_m=30."""
    partial: bool = False
    """Also store which cells are known at reset, so that ckm-plan treats the others as unmeasured."""
    place: PlaceOptions = field(default_factory=PlaceOptions)
    buildings: FootprintOptions = field(default_factory=FootprintOptions)
    table: MastOptions = field(default_factory=MastOptions)

    def run(self) -> None:
        """Write the file."""
        require_new_file(self.out)
        settings: dict[str, Any] = (
            {"scenario": self.scenario}
            | parse_assignments(self.env)
            | ({} if self.cell is None else {"cell_m": self.cell})
        )
        task = Task(settings)
        task.place  # noqa: B018 (bad settings are refused before the work)
        if self.place.footprints or self.place.masts or self.place.scene:
            city_settings = {
                name: value for name, value in settings.items() if name in field_names(Scenario) | {"scenario"}
            }
            built = build_place(self.place, self.buildings, self.table, city_settings, self.seed, {})
            world = (
                World.drawn(task.without(CITY_SETTINGS).with_settings(map=built.channel_map), self.seed)
                if self.partial
                else None
            )
        elif (self.place, self.buildings, self.table) != (PlaceOptions(), FootprintOptions(), MastOptions()):
            raise InputError(
                "The flags for a real place need --footprints, --masts or --scene. Add one, or leave them out."
            )
        else:
            world = World.drawn(task, self.seed)
            built = Imported(with_powers(world.scene.truth_with_sectors(), world.scene.reception.power), [], [])
        measured = world.known_at_reset if world and self.partial else None
        _finish(
            built._replace(channel_map=replace(built.channel_map, measured=measured)), self.out, task.rules.threshold_db
        )


@dataclass(frozen=True)
class Import(Settings):
    """Make a map from flight logs or from gridded files, or a folder of maps from a folder of files."""

    files: tyro.conf.Positional[tuple[Path, ...]]
    """Logs, grids, a DeepMIMO scenario, or a folder in which each of these is a map of its own."""
    out: Path | None = None
    """The map file to write (default map.npz), or for a folder of files the folder (default maps)."""
    into: Path | None = None
    """An existing map to add the logs to. It is left as it is; the result goes to --out."""
    threshold_db: float = within(0.0, -MAX_ABS_DB, MAX_ABS_DB)
    """Only for the summary; a map does not store a threshold."""
    general: ImportOptions = field(default_factory=ImportOptions)
    logs: LogOptions = field(default_factory=LogOptions)
    grids: GridOptions = field(default_factory=GridOptions)

    def run(self) -> None:
        """Write the file or the folder."""
        if self.general.anchor:
            check_position(*self.general.anchor)
        if self.general.sea_level and self.general.datum == "ground":
            raise InputError("--sea-level contradicts --datum ground. Leave one out.")
        if any(path.is_dir() and not deepmimo.is_scenario(path) for path in self.files):
            return self._import_folder(self.out or Path("maps"))
        require_new_file(out := self.out or Path("map.npz"))
        return _finish(self._imported(self.files), out, self.threshold_db)

    def _import_folder(self, out: Path) -> None:
        if len(self.files) > 1 or self.into or out.suffix.lower() == ".npz":
            raise InputError(
                "A folder of files becomes a folder of maps, so give it alone, with --out FOLDER and no --into. To "
                "make one map of its files, name them, as in FOLDER/*.csv."
            )
        first, count, warnings = import_folder(self.files[0], out, lambda path: self._imported([path]))
        summary = describe(first.channel_map, self.threshold_db)
        print("The first map:", *first.account, *summary, f"Wrote {count:,} maps to {out}", sep="\n")
        for message in warnings + threshold_warnings(first.channel_map, self.threshold_db):
            warn(message)

    def _imported(self, files: Sequence[Path]) -> Imported:
        imported = self._read(files)
        return imported._replace(warnings=imported.warnings + check_plausible(imported.channel_map))

    def _read(self, files: Sequence[Path]) -> Imported:
        for path in files:
            deepmimo.refuse_lone_file(path)
        gridded = {self._is_grid(path) for path in files}
        if len(gridded) != 1:
            raise InputError("Give either logs or gridded files. To add logs to an imported grid, use --into.")
        if gridded == {True}:
            if self.into or self.logs != LogOptions():
                raise InputError("--into and the column flags are for logs, but these files are grids. Leave them out.")
            return import_grids(files, self.general, self.grids)
        taken = GridOptions(self.grids.key if files[0].suffix.lower() in arrays.SUFFIXES else None)
        if unused := [name for name, value in vars(self.grids).items() if value != getattr(taken, name)]:
            raise InputError(f"Flags such as --{unused[0].replace('_', '-')} are for grids. Leave them out.")
        return import_logs(files, self.general, self.logs, load_map(self.into) if self.into else None, self.grids.key)

    def _is_grid(self, path: Path) -> bool:
        """An array file is a table of points if its columns are given, or are arrays of their own. Text is a log,
        unless it is a bare matrix.
        """
        if path.is_dir() or path.suffix.lower() in images.SUFFIXES:
            return True
        by_columns = self.logs.latitude_column or self.logs.x_column
        if by_columns or path.suffix.lower() in arrays.SUFFIXES:
            return not by_columns and not (self.grids.key is None and arrays.holds_columns(path))
        return self.logs == LogOptions() and (self.grids.axes is not None or arrays.is_grid_in_text(path))


def _finish(imported: Imported, out: Path, threshold_db: float) -> None:
    save_map(imported.channel_map, out)
    print(*imported.account, *describe(imported.channel_map, threshold_db), f"Wrote {out}", sep="\n")
    for message in imported.warnings + threshold_warnings(imported.channel_map, threshold_db):
        warn(message)


@dataclass(frozen=True)
class Show(Settings):
    """Print a map's extent, coverage, variogram and cross-validated error."""

    file: tyro.conf.Positional[Path]
    """The map file."""
    threshold_db: float = within(0.0, -MAX_ABS_DB, MAX_ABS_DB)
    """SINR below this is outage."""
    out: Path | None = None
    """Also draw the layers into this .png, .pdf or .svg file."""
    draw: int | None = within(None, 0)
    """With --out, add a row of the survey with its gaps drawn, as in the episode with this seed."""

    def run(self) -> None:
        """Print, and draw if asked."""
        if self.out is not None:
            require_new_file(self.out)
            if self.out.suffix.lower() not in (".png", ".pdf", ".svg"):
                raise InputError(f"--out names a picture, so it ends in .png, .pdf or .svg, unlike {self.out}.")
        channel_map = load_map(self.file)
        drawn = None
        if self.draw is not None:
            if self.out is None or not has_gaps(channel_map):
                raise InputError("--draw needs --out, and a map with cells that were not surveyed. Leave it out.")
            drawn = World.drawn(Task({"map": channel_map}), self.draw).truth.sinr_db
        assumed = (f"Assumed: {note}" for note in channel_map.assumptions or ())
        print(*describe(channel_map, self.threshold_db), *assumed, *statistics(channel_map), sep="\n", flush=True)
        for message in threshold_warnings(channel_map, self.threshold_db):
            warn(message)
        if self.out is not None:
            from ckm_gym.kit.plotting import save_figure

            save_figure(map_figure(channel_map, self.threshold_db, drawn), self.out)
            print(f"Wrote {self.out}")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command."""
    with friendly_errors():
        commands: dict[str, Any] = {"build": Build, "import": Import, "show": Show, "score": Score, "cities": Cities}
        parse_flags(commands, arguments).run()
