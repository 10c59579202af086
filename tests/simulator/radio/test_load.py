"""The loads themselves: the random process, a user's function, and a trace."""

import numpy as np
import pytest
from scipy.special import logit

from ckm_gym import InputError
from ckm_gym.radio.load import LoadRules, Wandering, load_source, loads_at
from helpers import started

SEED = np.random.SeedSequence(0)


def test_the_process_has_its_closed_form_variance_and_correlations():
    lags = np.array([0, 12, 60, 250])
    z = np.array([logit(Wandering(0.3, 1.5, 4, seed).at(100, 251)[lags]) for seed in SEED.spawn(3000)])
    z = (z - logit(0.3)) / 1.5
    expected = 0.35 * np.exp(-5 * lags / 300) + 0.65 * np.exp(-5 * lags / 7200)
    assert z.mean() == pytest.approx(0, abs=0.03)
    np.testing.assert_allclose((z * z[:, :1]).mean(axis=(0, 2)), expected, atol=0.04)
    np.testing.assert_allclose(((z - z[:, :1]) ** 2).mean(axis=(0, 2)), 2 * (1 - expected), rtol=0.05)
    assert (z[..., 0] * z[..., 1]).mean() == pytest.approx(0.25, abs=0.05)


def test_a_load_does_not_depend_on_what_was_asked_before_and_old_ones_are_dropped():
    whole, loads = Wandering(0.3, 1, 3, SEED).at(0, 30_000), Wandering(0.3, 1, 3, SEED)
    for first in (5, 700, 29_000, 255, 12_345):
        np.testing.assert_array_equal(loads.at(first, 300), whole[first : first + 300])
        assert sum(value.nbytes for value in vars(loads).values() if isinstance(value, np.ndarray)) < 30_000


@pytest.mark.parametrize(
    "data",
    [
        b"time_s,sector_0,sector_1\n0,0.2,1\n100,0.4,0\n",
        b"sector_1,Time (s),sector_0\r\n1,0,0.2\r\n\r\n0,100,0.4",
        "# loads\ntime_s;s0;s1\n0;0,2;1\n100;0,4;0\n".encode("utf-16"),
    ],
)
def test_a_trace_is_interpolated_and_holds_its_ends(tmp_path, data):
    (tmp_path / "load.csv").write_bytes(data)
    loads = load_source(LoadRules(tmp_path / "load.csv"))(2, SEED)
    np.testing.assert_allclose(loads_at(loads, np.array([0, 25.5, 400])), [[0.2, 1], [0.251, 0.745], [0.4, 0]])
    np.testing.assert_allclose(loads.long_run, [0.3, 0.5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,0.3", "no rows under a heading"),
        ("time_s,load\n0,30\n", "line 2: a load is not from 0 to 1"),
        ("time_s,load\n5,0.3\n5,0.4\n", "line 3: the time is not after"),
        ("time_s,load\n0,0.3\n9,\n", "line 3"),
        ("time_s,load\n1700000000,0.3\n", "an episode begins at 0"),
        ("time,load\n46095.333,0.3\n46095.344,0.4\n", "count of days"),
        ("time_s,s0,s1\n0,0.3,0.1\n", "has 2 columns of load, and the map has"),
    ],
)
def test_a_bad_trace_is_refused(tmp_path, text, message):
    (tmp_path / "load.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        started(load=tmp_path / "load.csv")


@pytest.mark.parametrize(
    ("load", "message"),
    [
        (1.5, "median between 0 and 1"),
        (True, "median between 0 and 1"),
        (lambda time_s: 0.3, "takes a sector's number and a time"),
        (lambda sector, time_s: 30, "gives 30 for sector 0"),
        (lambda sector, time_s: np.random.default_rng().random(), "two loads for one sector and time"),
    ],
)
def test_a_bad_load_is_refused(load, message):
    with pytest.raises(InputError, match=message):
        started(load=load)


def test_a_function_can_be_named_by_its_file(here):
    (here / "own.py").write_text("def day(sector, time_s): return 0.25\n")
    np.testing.assert_allclose(started(load="own.py:day").present_sinr_db, started(load=0.25).truth.sinr_db)


def trace_of(tmp_path, text, sectors=1, is_legacy=False, **settings):
    (tmp_path / "load.csv").write_text(text)
    return load_source(LoadRules(tmp_path / "load.csv", **settings), is_legacy)(sectors, SEED)


def test_the_long_run_load_weights_the_rows_by_their_time(tmp_path):
    bursts = "time_s,load\n" + "".join(f"{second},{0.1 if second % 10 else 0.9}\n" for second in range(10_001))
    assert trace_of(tmp_path, bursts).long_run.tolist() == [0.1]
    assert trace_of(tmp_path, bursts, is_legacy=True).long_run.tolist() == [0.9]
    rng = np.random.default_rng(0)
    times_s, loads = rng.exponential(50, 40).cumsum(), rng.random(40)
    text = "time_s,load\n" + "".join(f"{time_s},{load}\n" for time_s, load in zip(times_s, loads, strict=True))
    dense = np.interp(np.linspace(times_s[0], times_s[-1], 10**6), times_s, loads)
    assert trace_of(tmp_path, text).long_run == pytest.approx(np.median(dense), abs=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "timestamp,prb\n2021-05-04T23:59:00Z,0.2\n2021-05-05T02:00:40+02:00,0.4\n",
        "date;time;prb\n2021/05/04;23:59;0,2\n2021/05/05;0:00:40;0,4\n",
        "time,prb\n9:00:00,0.2\n09:01:40,0.4\n",
    ],
)
def test_dates_count_from_the_first_row(tmp_path, text):
    assert loads_at(trace_of(tmp_path, text), np.array([0, 50, 100])).ravel() == pytest.approx([0.2, 0.3, 0.4])


@pytest.mark.parametrize(
    ("headings", "column", "order"),
    [
        ("sector_2,sector_3,sector_1", None, [0.3, 0.1, 0.2]),
        ("pci_2,pci_0,pci_1", None, [0.1, 0.2, 0.3]),
        ("s_30,s_10,s_20", None, [0.1, 0.2, 0.3]),
        ("north,East,users", "east", [0.2, 0.2, 0.2]),
        ("north,east,south", ["south", "north", "east"], [0.3, 0.1, 0.2]),
    ],
)
def test_columns_are_in_the_files_order_unless_they_count_the_sectors_or_are_named(tmp_path, headings, column, order):
    assert trace_of(tmp_path, f"time_s,{headings}\n0,0.1,0.2,0.3\n", 3, load_column=column).long_run.tolist() == order


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        ("time,prb,users\n0,0.3,17\n", None, "It has 'prb', 'users'. Name the column with load_column"),
        ("time,sector_0,temp_2m\n0,0.3,0.5\n", None, "load_column"),
        ("time,prb,users\n0,0.3,17\n", "prbs", "Did you mean 'prb'"),
        ("time,prb\n04/05/2021 09:00,0.3\n", None, "line 2: .* dates as in 2021-05-04"),
        ("time,prb\n2021-05-04 09:00,0.3\n120,0.3\n", None, "line 3"),
    ],
)
def test_a_trace_that_could_be_misread_is_refused(tmp_path, text, column, message):
    with pytest.raises(InputError, match=message):
        trace_of(tmp_path, text, 2, load_column=column)


def test_a_further_column_is_passed_over_once_the_load_is_named(tmp_path):
    (tmp_path / "load.csv").write_text("time,site,prb,users\n2021-05-04 09:00,Elm Street,0.3,17\n")
    assert set(started(load=tmp_path / "load.csv", load_column="prb").mission.world.loads.long_run) == {0.3}
    with pytest.raises(InputError, match="load=FILE"):
        started(load=0.3, load_column="prb")
