"""What a report is asked to show."""

from collections.abc import Sequence
from dataclasses import dataclass, field

REFERENCES = ("spp", "spp-risk", "free-risk")


@dataclass(frozen=True)
class Request:
    """`parts` splits a gain: by name, the label of a policy that has the part and of one that lacks only that."""

    command: str
    references: Sequence[str] = ()  # By default `REFERENCES`.
    gif: bool = False
    keep_stored: bool = False
    is_held_out: bool = False  # No agent in the report was trained or validated on its maps.
    parts: dict[str, tuple[str, str]] = field(default_factory=dict)
