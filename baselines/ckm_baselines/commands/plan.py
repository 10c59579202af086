"""The released place of `ckm-plan`'s `main`. It loads `ckm_field` when it is called."""

from collections.abc import Sequence
from importlib import import_module


def main(arguments: Sequence[str] | None = None) -> None:
    """Run `ckm-plan`."""
    import_module("ckm_field.commands.plan").main(arguments)
