"""What commands print: plain text, progress, warnings, and errors without tracebacks."""

import re
import shutil
import sys
import textwrap
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import TYPE_CHECKING

from ckm_gym.support.errors import InputError

if TYPE_CHECKING:
    from rich.console import Console

LINE_EVERY_S = 15.0


def console() -> "Console":
    """A console that prints users' text as it is."""
    from rich.console import Console

    return Console(markup=False, highlight=False, emoji=False, soft_wrap=True, width=shutil.get_terminal_size().columns)


def say(*paragraphs: str) -> None:
    """Print sentences, broken between words, and never inside a number or its interval."""
    for text in paragraphs:
        held = re.sub(r"(?<=\d) (?=\[[-+\d])|(?<=\d,) (?=[-+\d.]+\])", "\0", text)
        lines = textwrap.fill(held, console().width, break_long_words=False, break_on_hyphens=False)
        print(lines.replace("\0", " "))


class Progress:
    """How much of a job is done. Set `done`, or give a `poll` that finds it out."""

    def __init__(self, label: str, total: float, done: float, poll: Callable[[], float] | None) -> None:
        self.label = label
        self.total = max(total, 1)
        self.done = done
        self._poll = poll
        self._began = time.monotonic()
        self._done_before = done

    def now(self) -> float:
        """The amount done, at most the total."""
        return min(self._poll() if self._poll else self.done, self.total)

    def line(self) -> str:
        """The state in words."""
        done = self.now()
        spent = time.monotonic() - self._began
        gained = done - self._done_before
        left = timedelta(seconds=round(spent * (self.total - done) / gained)) if gained > 0 else "unknown time"
        counts = f"{done:,.0f} of {self.total:,.0f}"
        return f"{self.label}: {done / self.total:.0%} ({counts}), {timedelta(seconds=round(spent))} spent, {left} left"


@contextmanager
def progress(label: str, total: float, done: float = 0, poll: Callable[[], float] | None = None) -> Iterator[Progress]:
    """Show progress on standard error: a bar in a terminal, and otherwise a plain line every 15 seconds."""
    from rich import progress as bars
    from rich.console import Console

    state = Progress(label, total, done, poll)
    over = threading.Event()
    live = sys.stderr.isatty()
    columns = (*bars.Progress.get_default_columns(), bars.MofNCompleteColumn(), bars.TimeElapsedColumn())
    bar = bars.Progress(*columns, console=Console(stderr=True), refresh_per_second=2)
    task = bar.add_task(label, total=state.total, completed=int(done))

    def show() -> None:
        while not over.wait(0.5 if live else LINE_EVERY_S):
            bar.update(task, completed=state.now()) if live else print(state.line(), file=sys.stderr, flush=True)

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    if live:
        bar.start()
    try:
        yield state
    finally:
        over.set()
        thread.join()
        if live:
            bar.update(task, completed=state.now())
            bar.stop()


def warn(message: str) -> None:
    """Print a warning on standard error."""
    sys.stdout.flush()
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
