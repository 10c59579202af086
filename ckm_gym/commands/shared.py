"""What every command shares: the flags that describe a task, the console, and errors without tracebacks."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import tyro
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

from ckm_gym.support.errors import InputError
from ckm_gym.support.settings import parse_assignments

FLAT_FLAGS = (tyro.conf.OmitArgPrefixes, tyro.conf.FlagCreatePairsOff)


@dataclass(frozen=True)
class TaskFlags:
    """The missions to fly."""

    scenario: str | None = None
    """tiny, small (the default) or paper."""
    map: str | None = None
    """A map file to fly on, in place of simulated cities."""
    threshold_db: float | None = None
    """SINR below this is outage (default 0)."""
    mu1: float | None = None
    """Weight of outage (default 8)."""
    mu2: float | None = None
    """Weight of newly measured cells (default -3)."""
    rounds: int | None = None
    """Rounds in an episode (default: the scenario's)."""
    env: tuple[str, ...] = ()
    """Any other environment settings as name=value, such as endurance=2 goal=[3,4,0]."""

    def settings(self) -> dict[str, Any]:
        """The keyword arguments for `gymnasium.make` that were given."""
        named = {name: value for name, value in vars(self).items() if name != "env" and value is not None}
        return parse_assignments(self.env) | named


def console() -> Console:
    """A console that prints users' text as it is."""
    return Console(
        markup=False, highlight=False, emoji=False, soft_wrap=True, width=None if sys.stdout.isatty() else 160
    )


def progress_bar() -> Progress:
    """A progress bar on standard error."""
    columns = (*Progress.get_default_columns(), MofNCompleteColumn(), TimeElapsedColumn())
    return Progress(*columns, console=Console(stderr=True), refresh_per_second=2)


def warn(message: str) -> None:
    """Print a warning on standard error."""
    print(f"warning: {message}", file=sys.stderr)


@contextmanager
def friendly_errors(when_interrupted: str = "") -> Iterator[None]:
    """Turn what a user can put right into one line and an exit code."""
    try:
        yield
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(2) from None
    except MemoryError:
        print("error: Out of memory. Use larger cells, a smaller area or fewer --workers.", file=sys.stderr)
        raise SystemExit(2) from None
    except KeyboardInterrupt:
        print(f"Interrupted. {when_interrupted}".strip(), file=sys.stderr)
        raise SystemExit(130) from None
