"""The scripted policies by name."""

import inspect
from typing import Any, Literal, NamedTuple

from ckm_baselines.planners.fleets import FleetOracle, FleetRisk, FleetSplit
from ckm_baselines.planners.live import SppLive
from ckm_baselines.planners.routing import Variant
from ckm_baselines.planners.simple import FlyLow, LeastRegret, RandomMoves, Shortest
from ckm_baselines.planners.spp import Oracle, OracleSettings, Spp, SppRisk
from ckm_baselines.planners.tours import Schedule, Tsp, TspSpp
from ckm_gym.kit.tasks import Rules


class Baseline(NamedTuple):
    """A scripted policy: its class, how it flies, and which terms of the objective it plans for."""

    planner: type
    flies: Literal["lattice", "free", "fleet"] = "lattice"
    plans_for: Literal["paper", "link", "all"] = "paper"  # The paper's terms; handovers and long outage too; or all.
    is_oracle: bool = False  # Only an oracle is handed the truth.

    @property
    def settings(self) -> set[str]:
        """The names of the settings that a user may give it."""
        return inspect.signature(self.planner).parameters.keys() - {"variant"}

    def make(self, **settings: Any) -> Any:
        """Make the policy. A class that serves several rows is told which variant it is."""
        if issubclass(self.planner, SppRisk | OracleSettings | FleetRisk):
            settings["variant"] = Variant(is_free=self.flies == "free", is_aware=self.plans_for == "all")
        return self.planner(**settings)


BASELINES = {
    "random": Baseline(RandomMoves),
    "shortest": Baseline(Shortest),
    "spp": Baseline(Spp, "lattice", "link"),
    "tsp": Baseline(Tsp, "free"),
    "tsp-spp": Baseline(TspSpp),
    "schedule": Baseline(Schedule, "free"),
    "spp-risk": Baseline(SppRisk, "lattice", "link"),
    "oracle": Baseline(Oracle, "lattice", "all", is_oracle=True),
    "guide": Baseline(LeastRegret, "lattice", "link"),
    "free-risk": Baseline(SppRisk, "free"),
    "free-oracle": Baseline(Oracle, "free", "all", is_oracle=True),
    "fleet-split": Baseline(FleetSplit, "fleet", "link"),
    "fleet-risk": Baseline(FleetRisk, "fleet", "link"),
    "fleet-oracle": Baseline(FleetOracle, "fleet", "all", is_oracle=True),
    "spp-aware": Baseline(SppRisk, "lattice", "all"),
    "spp-live": Baseline(SppLive, "lattice", "all"),
    "free-aware": Baseline(SppRisk, "free", "all"),
    "fleet-aware": Baseline(FleetRisk, "fleet", "all"),
    "fly-low": Baseline(FlyLow, "lattice", "link"),
}
ORACLES = {name: baseline.planner for name, baseline in BASELINES.items() if baseline.is_oracle}


def usual_baselines(is_fleet: bool) -> list[str]:
    """The names of the baselines that suit a single UAV, or a fleet."""
    return [name for name, baseline in BASELINES.items() if baseline.flies != ("free" if is_fleet else "fleet")]


def planner_to_beat(rules: Rules, is_free: bool = False) -> tuple[str, dict[str, Any]]:
    """The name and the settings of the planner that suits some rules best."""
    if rules.uavs > 1:
        return "fleet-aware", {}
    repeats_its_route = rules.same_start and rules.total_rounds > 1  # What is tried early then pays later.
    return "free-aware" if is_free else "spp-live", {"optimism": 1} if repeats_its_route else {}
