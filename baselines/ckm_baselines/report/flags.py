"""The flags that say what a report shows."""

from dataclasses import dataclass, replace

from ckm_baselines.evaluation.metrics import checked_columns, own_metrics, ranking_by
from ckm_baselines.report.request import Request


@dataclass(frozen=True)
class MetricFlags:
    """What the report shows."""

    metrics: tuple[str, ...] = ()
    """Functions from a round's flight to a number, each of which becomes a column."""
    rank_by: str = "reward"
    """The metric that orders the report. One of your own ranks highest first, or with --rank-by=-NAME lowest first."""
    columns: tuple[str, ...] = ()
    """The metrics of summary.tex, such as reward outage_m (default: those of the report's first table)."""

    def added_to(self, request: Request) -> Request:
        """The request with the functions loaded."""
        functions = own_metrics(self.metrics)
        return replace(
            request,
            metrics=functions,
            ranking=ranking_by(self.rank_by, functions),
            columns=checked_columns(self.columns, functions),
        )
