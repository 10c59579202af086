"""Writes that leave a whole file or none, and reads of the project's versioned JSON."""

import json
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ckm_gym.support.errors import InputError


@contextmanager
def atomic(path: Path, overwrite: bool = True) -> Iterator[Path]:
    """Yield a scratch path with the same suffix; it becomes `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".partial-{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        yield scratch
        if not overwrite:
            with suppress(OSError):  # A link fails if the name is taken meanwhile, and where there are no links.
                path.hardlink_to(scratch)
                return
            require_new_file(path)
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def new_folder(path: Path, advice: str = "") -> Iterator[Path]:
    """Yield a scratch folder, whose contents go into the vacant `path` if the block succeeds.

    Of two commands that want one folder, the second is refused. A failure leaves nothing.
    """
    created = [ancestor for ancestor in (path, *path.parents) if not ancestor.exists()]
    scratch = path / ".partial"
    require_vacant(path, advice)
    path.mkdir(parents=True, exist_ok=True)
    try:
        scratch.mkdir()
    except FileExistsError:
        raise InputError(f"Another command is writing to {path}, or was killed there. Choose another --out.") from None
    try:
        require_vacant(path, advice)
        yield scratch
        for written in sorted(scratch.iterdir()):
            written.rename(path / written.name)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        for folder in created:
            with suppress(OSError):  # It is not empty.
                folder.rmdir()


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Keep other processes out of a folder. The system frees the lock when its holder dies."""
    from filelock import FileLock, Timeout

    folder.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(folder / ".lock", timeout=3):
            yield
    except Timeout as error:
        raise InputError(f"Another process is writing to {folder}. Wait for it, or choose another --out.") from error


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def write_json(path: Path, content: Any) -> None:
    """Write indented JSON atomically."""
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def check_version(path: Path, found: object, supported: int) -> None:
    """Refuse a file whose format this release does not know."""
    if not isinstance(found, int) or found < 1:
        raise InputError(f"{path} has no valid format_version, so ckm-gym did not write it.")
    if found > supported:
        raise InputError(f"{path} has format version {found}; this release reads up to {supported}. Upgrade ckm-gym.")


def read_versioned_json(path: Path, supported: int) -> dict[str, Any]:
    """Read a JSON object that carries a `format_version`."""
    try:
        content = json.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is missing or damaged ({error}). Restore it from a copy.") from error
    check_version(path, content.get("format_version") if isinstance(content, dict) else None, supported)
    return dict(content)


def is_vacant(path: Path) -> bool:
    """Whether nothing would be lost by writing at `path`: it is absent, or a folder with only hidden files."""
    return not path.exists() or (path.is_dir() and all(child.name.startswith(".") for child in path.iterdir()))


def require_vacant(path: Path, advice: str = "") -> None:
    """Refuse to write over anyone's results."""
    if not is_vacant(path):
        raise InputError(f"{path} already exists and is left as it is. Choose another --out{advice}.")


def require_new_file(path: Path) -> None:
    """Refuse to write a file where anything is already."""
    if path.exists():
        raise InputError(f"{path} already exists and is left as it is. Choose another name.")
