"""What a report is asked to show."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ckm_baselines.evaluation.metrics import OwnMetrics, Ranking

REFERENCES = ("spp", "spp-risk", "free-risk", "fleet-split", "fleet-risk")


@dataclass(frozen=True)
class Request:
    """What the command adds to its studies."""

    command: str
    references: Sequence[str] = ()  # By default `REFERENCES`.
    gif: bool = False
    keep_stored: bool = False
    metrics: OwnMetrics = field(default_factory=dict)
    ranking: Ranking = field(default_factory=Ranking)
    columns: Sequence[str] = ()  # Of `summary.tex`; by default those of the main table.
    is_held_out: bool = False  # No agent in the report was trained or validated on the files of its maps.
    overlaps: Sequence[str] = ()  # Sentences on the maps whose readings the agents have met all the same.
