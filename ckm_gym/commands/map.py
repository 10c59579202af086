"""The released place of `ckm-map`'s `main`. It loads `ckm_field` when it is called."""

from collections.abc import Sequence
from importlib import import_module


def main(arguments: Sequence[str] | None = None) -> None:
    """Run `ckm-map`."""
    import_module("ckm_field.commands.map").main(arguments)
