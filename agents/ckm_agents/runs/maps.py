"""A run's map files: which it trains on, which it is tested on, and whether they are still the same."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from ckm_agents.runs.config import TrainConfig
from ckm_baselines.provenance import fingerprint
from ckm_gym import InputError, load_map
from ckm_gym.kit.maps import ALIKE_DB, Overlap, Readings, map_files
from ckm_gym.kit.tasks import CITY_SETTINGS, Task

_NOTABLE_SHARE = 0.05
_MOST_NAMED = 5


def with_files_settled(config: TrainConfig) -> TrainConfig:
    """Each file by its absolute path, and no test map among those of training, under whatever name."""
    env = config.env | config.task.files
    tests = [path.resolve() for path in map_files(config.test_map)]
    if tests and config.task.map is not None:
        held_out = {fingerprint([path]) for path in tests}
        kept = [str(path) for path in map_files(config.task.files["map"]) if fingerprint([path]) not in held_out]
        if not kept:
            raise InputError("Every --map is a --test-map too, so none is left to train on. Add other maps.")
        env["map"] = kept if len(kept) > 1 else kept[0]
    return replace(config, env=env, test_map=tuple(map(str, tests)))


def tested_on(config: TrainConfig) -> Task:
    """The task of the final evaluation."""
    if not config.test_map:
        return Task(config.env)
    return Task(config.env).without(CITY_SETTINGS).with_settings(**Task({"map": config.test_map}).files)


def overlaps(configs: Iterable[TrainConfig]) -> list[str]:
    """A sentence for each test map that shares readings with a training map, the worst first."""
    found = dict[Path, tuple[Overlap, Path]]()
    for tests, trained in {
        (config.test_map, tuple(map_files(config.task.files.get("map")))) for config in configs if config.test_map
    }:
        samples = {path: Readings.of(load_map(path)) for path in map_files(tests)}
        for path in trained:
            training_map = load_map(path)
            for test, readings in samples.items():
                if max(overlap := readings.overlap(training_map)) >= _NOTABLE_SHARE:
                    found[test] = max(found.get(test, (overlap, path)), (overlap, path))
    worst = sorted(found, key=found.__getitem__, reverse=True)
    said = [_said(test, *found[test]) for test in worst[:_MOST_NAMED]]
    return said + (
        [f"{len(worst) - len(said):,} more test maps overlap with training maps."] if worst[len(said) :] else []
    )


def _said(test: Path, overlap: Overlap, trained: Path) -> str:
    shared = (
        f"{overlap.readings:.0%} of its readings are within {ALIKE_DB:g} dB of those of"
        if overlap.readings >= _NOTABLE_SHARE
        else f"{overlap.place:.0%} of its readings lie in places that were read, with other values, for"
    )
    return f"The test map {test.name} is not held out, since the two overlap: {shared} the training map {trained.name}."


def fingerprints(config: TrainConfig) -> dict[str, str]:
    """Fingerprint the files that training reads."""
    return {str(path): fingerprint([path]) for given in config.task.files.values() for path in map_files(given)}


def check_unchanged(stored: dict[str, str], folder: Path) -> None:
    """Refuse to go on training where a file is no longer what the run began with."""
    for path, before in stored.items():
        if fingerprint([Path(path)]) != before:
            raise InputError(
                f"{path} has changed since the run in {folder} began. Restore it, or choose another --out."
            )
