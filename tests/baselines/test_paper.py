import numpy as np
import pandas as pd
import pytest

from ckm_baselines.commands.paper import main
from ckm_baselines.paper import experiments
from ckm_baselines.paper.claims import CLAIMS
from ckm_baselines.paper.experiments import Results


def world(as_claimed):
    """Made-up results in which every claim is true, or in which every trend is reversed."""
    sign, rows = 1 if as_claimed else -1, {"sweep": [], "repeat": [], "complete": []}
    for mu1 in experiments.MU1:
        for mu2 in experiments.MU2:
            scores = {
                "distance_m": 1000 + sign * (mu1 - mu2 - 200),
                "outage_m": 500 - sign * (mu1 + mu2 + 200),
                "measured": 50 - sign * mu2,
            }
            rows["sweep"].append({"policy": experiments.spp(mu1, mu2), "round": 0} | scores)
    for count in experiments.WAYPOINTS:
        for beta in experiments.BETA:
            scores = {
                "distance_m": 1000 + sign * (beta + count),
                "outage_m": 500 + sign * (count - beta),
                "measured": 50 + sign * count,
            }
            rows["sweep"].append({"policy": experiments.tsp(count, beta), "round": 0} | scores)
    for index in range(50):
        early = np.exp(-index / 6)
        share = 0.22 + 0.53 * early if as_claimed else 0.4
        rows["repeat"].append(
            {
                "policy": "spp",
                "round": index,
                "distance_m": 1000 + sign * 300 * early,
                "fading_outage_m": share * (1000 + sign * 300 * early),
            }
        )
        for policy, pace in zip(experiments.COMPLETERS, (60, 30, 6)[::sign], strict=True):
            mse = 0.013 + np.exp(-index / pace)
            rows["complete"].append({"policy": policy, "round": index, "mse_before": 1.1, "mse": mse, "nmse": mse})
    return Results({}, {name: pd.DataFrame(table).assign(run=0, seed=0) for name, table in rows.items()})


@pytest.mark.parametrize("as_claimed", [True, False])
def test_every_verdict_follows_the_data(as_claimed):
    results = world(as_claimed)
    assert [claim.text for claim in CLAIMS if claim.verdict(results)[1] != as_claimed] == []


def test_the_quick_run_makes_every_figure_and_a_claims_table_from_its_rounds(tmp_path, capsys):
    main(["--quick", "--episodes", "1", "--rounds", "2", "--workers", "1", "--out", str(tmp_path)])
    assert sorted(path.stem for path in tmp_path.glob("figures/*.pdf")) == [
        f"fig{number:02}" for number in range(4, 12)
    ]
    rounds = pd.read_csv(tmp_path / "rounds.csv").query("experiment == 'repeat' and condition == 'patches missing'")
    first, last = rounds["distance_m"]
    row = next(line for line in (tmp_path / "claims.md").read_text().splitlines() if "T falls" in line)
    assert f"{first:,.0f} to {last:,.0f} m" in row.split("|")[4]
    assert "tortuous" in capsys.readouterr().out
