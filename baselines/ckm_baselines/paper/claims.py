"""The paper's claims, each with a stated test on the means of a run."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ckm_baselines.paper.experiments import (
    BETA,
    COMPLETERS,
    MU1,
    MU2,
    SPP_POINTS,
    TSP_POINTS,
    WAYPOINTS,
    Results,
    spp,
    tsp,
)
from ckm_baselines.report.tables import Table

Verdict = tuple[str, bool]
_NAMES = {"distance_m": "T", "outage_m": "O", "fading_outage_m": "O", "measured": "M"}
_CLEARLY = 0.05  # The least relative change that counts as a fall over rounds.


@dataclass(frozen=True)
class Claim:
    """`needs` is the experiment and a policy in it without which the claim has no meaning."""

    text: str
    paper: str
    test: str
    needs: tuple[str, str]
    check: Callable[[Results], Verdict]

    def verdict(self, results: Results) -> Verdict | None:
        """Our figure and whether the claim holds."""
        return self.check(results) if results.has(*self.needs) else None


def _trend(points: list[str], rising: tuple[str, ...], falling: tuple[str, ...], results: Results) -> Verdict:
    ends = {column: results.swept([points[0], points[-1]], column) for column in rising + falling}
    text = ", ".join(
        f"{_NAMES[column]} {first:,.0f} to {last:,.0f}{' m' * (column != 'measured')}"
        for column, (first, last) in ends.items()
    )
    return text, all(ends[column][1] > ends[column][0] for column in rising) and all(
        ends[column][1] < ends[column][0] for column in falling
    )


def _tortuous(results: Results) -> Verdict:
    lengths = np.array(results.swept([spp(mu1) for mu1 in MU1], "distance_m"))
    ratios = lengths / lengths[0]
    return "T over shortest: " + ", ".join(f"{ratio:.2f}" for ratio in ratios), bool(
        (np.diff(ratios) >= 0).all() and ratios[-1] > 1
    )


def _falls(column: str, results: Results) -> Verdict:
    curve = results.curve("repeat", "spp", column)
    count = max(len(curve) // 10, 1)
    early, late = curve[:count].mean(), curve[-count:].mean()
    return f"{early:,.0f} to {late:,.0f} m", bool(late < (1 - _CLEARLY) * early)


def _outage_share(results: Results) -> tuple[float, float]:
    """The highest share in the first tenth of the rounds of any episode, and the mean over the last two fifths."""
    shares = results.values("repeat", "spp", "fading_outage_m") / results.values("repeat", "spp", "distance_m")
    rounds = shares.shape[2]
    return float(shares[..., : max(rounds // 10, 1)].max()), float(shares[..., rounds * 3 // 5 :].mean())


def _starts_high(results: Results) -> Verdict:
    early, _ = _outage_share(results)
    return f"{early:.1%}", early >= 0.648


def _settles(results: Results) -> Verdict:
    _, late = _outage_share(results)
    return f"{late:.1%}", abs(late - 0.22) <= 0.05


def _spp_is_lower(column: str, results: Results) -> Verdict:
    by_spp, by_tsp = (min(results.swept(points, column)) for points in (SPP_POINTS, TSP_POINTS))
    return f"SPP {by_spp:,.0f} m, TSP {by_tsp:,.0f} m", by_spp < by_tsp


def _lower_mse(winner: str, losers: tuple[str, ...], results: Results) -> Verdict:
    means = {policy: results.curve("complete", policy, "mse").mean() for policy in (winner, *losers)}
    best_loser = min(means[policy] for policy in losers)
    return f"{means[winner]:.3f} against {best_loser:.3f} dB²", bool(means[winner] < best_loser)


def _levels_off(results: Results) -> Verdict:
    curve = np.r_[results.curve("complete", "tsp", "mse_before")[0], results.curve("complete", "tsp", "mse")]
    fall, late = curve[0] - curve[-1], curve[round(0.7 * (len(curve) - 1))] - curve[-1]
    if fall <= 0:
        return "the MSE does not fall", False
    return f"{late / fall:.0%} of a fall of {fall / curve[0]:.0%}", bool(late < 0.1 * fall)


def _floor(results: Results) -> Verdict:
    mse, nmse = (results.curve("complete", "tsp", column)[-1] for column in ("mse", "nmse"))
    return f"{nmse:.4f} ({mse:.2f} dB²)", bool(0.013 / 1.5 <= nmse <= 0.013 * 1.5)


_BY_MU1, _BY_MU2 = [spp(mu1) for mu1 in MU1], [spp(mu2=mu2) for mu2 in MU2]
_BY_BETA, _BY_COUNT = [tsp(beta=beta) for beta in BETA], [tsp(count) for count in WAYPOINTS]
_ANY, _PARTIAL, _REPEAT, _COMPLETE = ("sweep", spp()), ("sweep", tsp()), ("repeat", "spp"), ("complete", "tsp")
_T, _O, _M = ("distance_m",), ("outage_m",), ("measured",)
CLAIMS = (
    Claim(
        "Paths grow more tortuous with mu1",
        "Fig. 5",
        f"T never falls, and rises overall, for mu1 = {MU1}",
        _ANY,
        _tortuous,
    ),
    Claim(
        "T falls over rounds",
        "Fig. 6",
        "by 5 % from the first to the last tenth of the rounds",
        _REPEAT,
        partial(_falls, "distance_m"),
    ),
    Claim(
        "O falls over rounds",
        "Fig. 6",
        "the same, for outage under fading",
        _REPEAT,
        partial(_falls, "fading_outage_m"),
    ),
    Claim(
        "O/T starts high",
        "Fig. 6: up to 74.8 %",
        "the highest in the first tenth of the rounds is at most 10 points less",
        _REPEAT,
        _starts_high,
    ),
    Claim(
        "O/T settles",
        "Fig. 6: 22 %",
        "the mean of the last two fifths of the rounds is within 5 points",
        _REPEAT,
        _settles,
    ),
    Claim(
        "SPP trades T for O", "Fig. 7", "T rises and O falls from mu1 = 0 to 32", _ANY, partial(_trend, _BY_MU1, _T, _O)
    ),
    Claim(
        "TSP trades T for O",
        "Fig. 7",
        "T rises and O falls from beta = 0 to 32",
        _PARTIAL,
        partial(_trend, _BY_BETA, _T, _O),
    ),
    Claim(
        "SPP trades T for M", "Fig. 8", "both rise from mu2 = 0 to -3", _PARTIAL, partial(_trend, _BY_MU2, _T + _M, ())
    ),
    Claim(
        "TSP trades T for M", "Fig. 8", "both rise from N = 5 to 40", _PARTIAL, partial(_trend, _BY_COUNT, _T + _M, ())
    ),
    Claim(
        "SPP trades O for M", "Fig. 9", "both rise from mu2 = 0 to -3", _PARTIAL, partial(_trend, _BY_MU2, _O + _M, ())
    ),
    Claim(
        "TSP trades O for M", "Fig. 9", "both rise from N = 5 to 40", _PARTIAL, partial(_trend, _BY_COUNT, _O + _M, ())
    ),
    Claim(
        "SPP is better on T",
        "Figs. 7, 8",
        "its least T in the sweep is lower",
        _PARTIAL,
        partial(_spp_is_lower, "distance_m"),
    ),
    Claim(
        "SPP is better on O",
        "Figs. 7, 9",
        "its least O in the sweep is lower",
        _PARTIAL,
        partial(_spp_is_lower, "outage_m"),
    ),
    Claim(
        "TSP lowers the MSE faster",
        "Fig. 11",
        "its MSE, averaged over rounds, is below both SPP curves'",
        _COMPLETE,
        partial(_lower_mse, "tsp", COMPLETERS[:2]),
    ),
    Claim(
        "TSP's MSE levels off",
        "Fig. 11: near round 35 of 50",
        "under 10 % of its fall comes in the last 30 % of the rounds",
        _COMPLETE,
        _levels_off,
    ),
    Claim(
        "The MSE ends at 0.013",
        "Fig. 11: 0.013, no unit",
        "MSE over the squared range is within a factor of 1.5",
        _COMPLETE,
        _floor,
    ),
    Claim(
        "A larger |mu2| converges sooner",
        "Fig. 11",
        "the MSE, averaged over rounds, is lower at mu2 = -3 than at -1",
        _COMPLETE,
        partial(_lower_mse, COMPLETERS[1], COMPLETERS[:1]),
    ),
)


def claims_table(title: str, conditions: dict[str, Results]) -> Table:
    """A row for each claim and a column for each condition."""

    def cell(verdict: Verdict | None) -> str:
        return "n/a" if verdict is None else f"{'holds' if verdict[1] else 'FAILS'}: {verdict[0]}"

    rows = [
        [claim.text, claim.paper, *(cell(claim.verdict(results)) for results in conditions.values())]
        for claim in CLAIMS
    ]
    return Table(title, ["claim", "the paper", *conditions], rows)


def tests_table() -> Table:
    """What "holds" means for each claim."""
    return Table("How each claim is tested", ["claim", "it holds if"], [[claim.text, claim.test] for claim in CLAIMS])
