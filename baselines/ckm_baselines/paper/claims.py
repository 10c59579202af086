"""The paper's claims, each with a stated test over paired cities."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ckm_baselines.paper.experiments import BETA, MU1, MU2, SPP_COMPLETERS, TOURS, WAYPOINTS, Results, spp, tsp
from ckm_gym.kit.basics import Floats, TextTable, estimate, show

REPRODUCED = "reproduced"
CONTRADICTED = "contradicted"
INCONCLUSIVE = "inconclusive"
NOT_COMPARABLE = "not comparable"
LEAST_CITIES = 8
_NAMES = {"distance_m": "T (m)", "outage_m": "O (m)", "fading_outage_m": "O (m)", "measured": "M", "share": "O/T (%)"}
_NO_CITY = "the paper gives no city, start or goal"


class Change(NamedTuple):
    """A paired difference by city, and the sign that the claim gives it."""

    name: str
    by_city: Floats
    sign: int
    decimals: int = 0


class Verdict(NamedTuple):
    """One of the four words, and the figures or the reason behind it."""

    word: str
    detail: str


def judge(*changes: Change) -> Verdict:
    """Reproduced if every 95 % interval lies on the claimed side of zero, and contradicted if one has none of it."""
    detail = "; ".join(
        f"{change.name} {show(estimate(change.by_city[None]), change.decimals, '+')}" for change in changes
    )
    if len(changes[0].by_city) < LEAST_CITIES:
        return Verdict(INCONCLUSIVE, f"fewer than {LEAST_CITIES} cities; {detail}")
    claimed = [estimate(change.sign * change.by_city[None]) for change in changes]
    if all((change["low"] or 0) > 0 for change in claimed):
        return Verdict(REPRODUCED, detail)
    return Verdict(CONTRADICTED if any((change["high"] or 0) <= 0 for change in claimed) else INCONCLUSIVE, detail)


@dataclass(frozen=True)
class Claim:
    """A claim that `needs_gaps` is about unmeasured cells, so a fully known map cannot test it."""

    text: str
    paper: str
    test: str
    check: Callable[[Results], Verdict]
    needs_gaps: bool = True

    def verdict(self, results: Results) -> Verdict:
        """What the results say."""
        if self.needs_gaps and results.is_fully_known:
            return Verdict(NOT_COMPARABLE, "nothing is left to measure")
        return self.check(results)


def _between(first: str, last: str, signs: dict[str, int], results: Results) -> Verdict:
    if (first, last) in (_BY_MU1, _BY_BETA) and results.task.rules.missing == 1:
        return Verdict(NOT_COMPARABLE, "a first flight knows of no outage to avoid")

    def change(column: str) -> Floats:
        return (results.values("sweep", last, column) - results.values("sweep", first, column))[0, :, 0]

    return judge(*(Change(_NAMES[column], change(column), sign) for column, sign in signs.items()))


def _repeated(column: str, results: Results) -> Floats:
    """[city, round]."""
    if column == "share":
        return 100 * _repeated("fading_outage_m", results) / _repeated("distance_m", results)
    return results.values("repeat", "spp", column)[0]  # type: ignore[no-any-return]


def _falls(column: str, results: Results) -> Verdict:
    values = _repeated(column, results)
    count = max(values.shape[1] // 10, 1)
    if column == "distance_m" and np.mean(values[:, -count:] >= results.longest_repeat_m) > 0.5:
        return Verdict(
            NOT_COMPARABLE, f"T stays at our budget of {results.longest_repeat_m:,.0f} m; the paper has none"
        )
    change = values[:, -count:].mean(axis=1) - values[:, :count].mean(axis=1)
    return judge(Change(_NAMES[column], change, -1, int(column == "share")))


def _outage_shares(results: Results) -> Verdict:
    shares = _repeated("share", results)
    early = shares[:, : max(shares.shape[1] // 10, 1)].max()
    late = shares[:, shares.shape[1] * 3 // 5 :].mean()
    return Verdict(NOT_COMPARABLE, f"{_NO_CITY}; ours starts at up to {early:.0f} % and settles at {late:.0f} %")


def _mean_mse(policy: str, results: Results) -> Floats:
    return results.values("complete", policy, "mse")[0].mean(axis=1)  # type: ignore[no-any-return]


def _best(policies: tuple[str, ...], results: Results) -> str:
    return min(policies, key=lambda policy: _mean_mse(policy, results).mean())


def _lower_mse(winners: tuple[str, ...], losers: tuple[str, ...], results: Results) -> Verdict:
    winner = _best(winners, results)
    loser = _best(losers, results)
    return judge(
        Change(f"MSE (dB²) of {winner} less {loser}", _mean_mse(winner, results) - _mean_mse(loser, results), -1, 3)
    )


def _flattens(results: Results) -> Verdict:
    curves = results.mse_from_reset(_best(TOURS, results))[0]
    count = max(round(0.3 * (curves.shape[1] - 1)), 1)
    early = curves[:, 0] - curves[:, count]
    late = curves[:, -1 - count] - curves[:, -1]
    return judge(Change("late fall less half of the early one (dB²)", late - early / 2, -1, 3))


def _floor(results: Results) -> Verdict:
    mse, nmse = (
        results.values("complete", _best(TOURS, results), column)[0, :, -1].mean() for column in ("mse", "nmse")
    )
    return Verdict(
        NOT_COMPARABLE,
        f"the paper gives no city and no unit; ours ends at {mse:.2f} dB², or {nmse:.4f} of the squared range",
    )


_BY_MU1 = (spp(MU1[0]), spp(MU1[-1]))
_BY_MU2 = (spp(mu2=MU2[0]), spp(mu2=MU2[-1]))
_BY_BETA = (tsp(beta=BETA[0]), tsp(beta=BETA[-1]))
_BY_COUNT = (tsp(WAYPOINTS[0]), tsp(WAYPOINTS[-1]))
_T_FOR_O = {"distance_m": 1, "outage_m": -1}
_T_FOR_M = {"distance_m": 1, "measured": 1}
_O_FOR_M = {"outage_m": 1, "measured": 1}
_OVER_ROUNDS = "from the first tenth of the rounds to the last"
_USUAL = "SPP at mu1 = 8, mu2 = 0 against TSP at N = 20, beta = 8"
CLAIMS = (
    Claim(
        "Paths grow more tortuous with mu1",
        "Fig. 5",
        "T rises from mu1 = 0 to 32",
        partial(_between, *_BY_MU1, {"distance_m": 1}),
        needs_gaps=False,
    ),
    Claim("T falls over rounds", "Fig. 6", _OVER_ROUNDS, partial(_falls, "distance_m")),
    Claim("O falls over rounds", "Fig. 6", f"{_OVER_ROUNDS}, under fading", partial(_falls, "fading_outage_m")),
    Claim("O/T falls over rounds", "Fig. 6", f"{_OVER_ROUNDS}, under fading", partial(_falls, "share")),
    Claim("O/T goes from 74.8 % to 22 %", "Fig. 6", "not judged: it depends on the city", _outage_shares),
    Claim(
        "SPP trades T for O",
        "Fig. 7",
        "T rises and O falls from mu1 = 0 to 32",
        partial(_between, *_BY_MU1, _T_FOR_O),
        needs_gaps=False,
    ),
    Claim(
        "TSP trades T for O",
        "Fig. 7",
        "T rises and O falls from beta = 0 to 32",
        partial(_between, *_BY_BETA, _T_FOR_O),
    ),
    Claim("SPP trades T for M", "Fig. 8", "both rise from mu2 = 0 to -3", partial(_between, *_BY_MU2, _T_FOR_M)),
    Claim("TSP trades T for M", "Fig. 8", "both rise from N = 5 to 40", partial(_between, *_BY_COUNT, _T_FOR_M)),
    Claim("SPP trades O for M", "Fig. 9", "both rise from mu2 = 0 to -3", partial(_between, *_BY_MU2, _O_FOR_M)),
    Claim("TSP trades O for M", "Fig. 9", "both rise from N = 5 to 40", partial(_between, *_BY_COUNT, _O_FOR_M)),
    Claim("SPP is better on T", "Figs. 7, 8", _USUAL, partial(_between, tsp(), spp(), {"distance_m": -1})),
    Claim("SPP is better on O", "Figs. 7, 9", _USUAL, partial(_between, tsp(), spp(), {"outage_m": -1})),
    Claim(
        "TSP lowers the MSE faster",
        "Fig. 11",
        "the MSE over all rounds, of the better whole tour against the better SPP",
        partial(_lower_mse, TOURS, SPP_COMPLETERS),
    ),
    Claim(
        "TSP's MSE levels off",
        "Fig. 11",
        "it falls under half as much in the last 30 % of the rounds as in the first",
        _flattens,
    ),
    Claim("The MSE ends at 0.013", "Fig. 11", "not judged: it depends on the city", _floor),
    Claim(
        "A larger |mu2| converges sooner",
        "Fig. 11",
        "the MSE over all rounds, at mu2 = -3 against -1",
        partial(_lower_mse, SPP_COMPLETERS[1:], SPP_COMPLETERS[:1]),
    ),
)


def claims_table(title: str, conditions: dict[str, Results], with_figures: bool = True) -> TextTable:
    """A row for each claim and a column for each condition."""
    verdicts = [[claim.verdict(results) for results in conditions.values()] for claim in CLAIMS]
    rows = [
        [claim.text, claim.paper, *(": ".join(verdict) if with_figures else verdict.word for verdict in row)]
        for claim, row in zip(CLAIMS, verdicts, strict=True)
    ]
    return TextTable(title, ["claim", "the paper", *conditions], rows)


def tests_table() -> TextTable:
    """What is compared for each claim."""
    return TextTable("How each claim is tested", ["claim", "test"], [[claim.text, claim.test] for claim in CLAIMS])


def spheres_table(conditions: dict[str, Results]) -> TextTable:
    """The outage of the sweep's tours by the paper's spheres, and as it is flown."""
    rows = []
    for name, results in conditions.items():
        for count in () if results.is_fully_known else WAYPOINTS:
            counted, flown = (results.swept([tsp(count)], column)[0] for column in ("outage_m", "exact_outage_m"))
            rows.append(
                [name, str(count), f"{counted:,.0f}", f"{flown:,.0f}", f"{1 - counted / flown:.0%}" if flown else "n/a"]
            )
    return TextTable(
        "What the spheres hide, for TSP at beta = 8", ["map", "N", "O by spheres (m)", "O flown (m)", "hidden"], rows
    )
