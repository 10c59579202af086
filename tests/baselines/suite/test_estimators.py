import pandas as pd
import pytest

from ckm_baselines.commands import references
from ckm_baselines.suite import estimators
from ckm_gym.estimation.loading import SHIPPED
from helpers import fails, words

KRIGING_AGAIN = "class Again:\n    def estimate(self, samples):\n        return samples.kriging()\n"


def test_a_users_estimator_joins_the_shipped_rows(here, monkeypatch, capsys):
    monkeypatch.setattr(estimators, "GROUNDS", {"v0": estimators.Ground({"scenario": "tiny"})})
    (here / "mine.py").write_text(KRIGING_AGAIN)
    command = words("estimators mine.py:Again skyline --forecasts 6 --flights 24 --workers 1 --out rows.csv")
    references.main(command)
    assert "skyline-net" in capsys.readouterr().out
    again, skyline = pd.read_csv("rows.csv").itertuples()
    assert (again.mse_ratio, again.score) == pytest.approx((1, 0))
    assert skyline.mse_ratio < 0.8
    assert "rows.csv" in fails(references.main, command, capsys)


def test_the_shipped_table_has_every_estimator_in_five_worlds():
    table = pd.DataFrame(estimators.shipped_rows()).pivot_table("mse_ratio", "estimator", "world")
    assert set(table) == {*estimators.GROUNDS, "real surveys"}
    assert set(table.dropna().index) >= SHIPPED.keys() - {"pykrige", "tracking"}


def test_the_thirds_of_metro_are_apart():
    smooth, rough = (estimators.GROUNDS[f"{kind} metro"].seeds(4) for kind in ("smooth", "rough"))
    assert not set(smooth) & set(rough)
