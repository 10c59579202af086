"""A folder of files, such as a data set, as a folder of maps."""

import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from ckm_field.importers.grids import deepmimo
from ckm_field.importers.records import naming
from ckm_field.importers.survey import Imported
from ckm_field.readers import arrays, images
from ckm_gym import InputError, save_map
from ckm_gym.kit.basics import new_folder, progress

_SUFFIXES = (*arrays.SUFFIXES, *images.SUFFIXES, ".csv", ".tsv")


def import_folder(folder: Path, out: Path, imported: Callable[[Path], Imported]) -> tuple[Imported, int, list[str]]:
    """Write a map for each entry, or none if one fails. Returns the first, their number, and each kind of warning."""
    listed = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    for scenario in (folder, *filter(Path.is_dir, listed)):
        deepmimo.refuse_older_version(scenario)
    entries = [path for path in listed if _is_data(path)]
    if not entries:
        deeper = next(
            (path.parent for path in sorted(folder.glob("*/*/*")) + sorted(folder.glob("*/*")) if _is_data(path)), None
        )
        cure = f"Give a folder that does, such as {deeper}." if deeper else "Check the path, or name the files."
        raise InputError(f"{folder} holds no array, grey picture, .csv file or DeepMIMO scenario. {cure}")
    names = [path.name if path.is_dir() else path.stem for path in entries]
    taken = Counter(names)
    kinds = Counter[str]()
    examples = dict[str, str]()
    with new_folder(out) as scratch, progress("maps", len(entries)) as bar:
        for path, name in zip(entries, names, strict=True):
            with naming(path):
                result = imported(path)
            save_map(result.channel_map, scratch / f"{name if taken[name] == 1 else path.name}.npz")
            if path == entries[0]:
                first = result
            for kind, warning in {
                re.sub(r"(?<![-\d])\d[\d,]*(?=%| cells)", "", warning): warning for warning in result.warnings
            }.items():
                kinds[kind] += 1
                examples.setdefault(kind, f"{path.name}: {warning}")
            bar.done += 1
    warnings = [f"In {count:,} of {len(entries):,} maps, such as {examples[kind]}" for kind, count in kinds.items()]
    if passed := sorted(set(listed) - set(entries)):
        warnings.append(f"{len(passed):,} other entries of {folder}, such as {passed[0].name}, are left out.")
    return first, len(entries), warnings


def _is_data(path: Path) -> bool:
    return deepmimo.is_scenario(path) if path.is_dir() else path.suffix.lower() in _SUFFIXES
