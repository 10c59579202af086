"""Each stored value is changed in turn. `--verify` must then fail, unless it names that value as unconfirmable."""

import csv
import io
import json
from contextlib import redirect_stdout
from functools import lru_cache
from pathlib import Path

import pytest

from ckm_baselines import compare, run_suite
from ckm_baselines.evaluation.executor import Executor
from ckm_baselines.verification import rounds
from ckm_baselines.verification.evaluation import Verification
from ckm_baselines.verification.folders import verify
from ckm_gym import InputError

UNCONFIRMABLE = ("command", "versions", "ckm_gym", "named_files", "belief")


@pytest.fixture
def quick_replays(monkeypatch):
    replay = rounds._replay
    kept = lru_cache(lambda job: json.dumps(replay(rounds._Replay(*json.loads(job)))))
    monkeypatch.setattr(rounds, "_replay", lambda job: json.loads(kept(json.dumps(job))))


def is_confirmed(folder):
    with Executor(1).open(in_this_process=True) as pool, redirect_stdout(io.StringIO()) as said:
        try:
            return verify(folder, pool) and said.getvalue()
        except InputError:
            return False


def changed(value):
    if isinstance(value, bool) or value is None:
        return not value
    return value + "x" if isinstance(value, str) else value + 1


def edits_of(content, path=()):
    """Each leaf changed, each key left out, and a key or an entry added. Of things alike, only the first is edited."""
    if isinstance(content, dict):
        is_interval = tuple(content) == ("mean", "low", "high") and "reward" not in path
        if not is_interval:
            yield (*path, "extra"), content | {"extra": 1}
        shapes = set()
        for key, value in content.items():
            shape = tuple(value) if isinstance(value, dict) and value else key
            if shape not in shapes:
                shapes.add(shape)
                if not is_interval:
                    yield (*path, key), {name: kept for name, kept in content.items() if name != key}
                yield from ((where, content | {key: edit}) for where, edit in edits_of(value, (*path, key)))
    elif isinstance(content, list):
        yield path, [*content, *(content[-1:] or ["extra"])]
        if content:
            yield from ((where, [edit, *content[1:]]) for where, edit in edits_of(content[0], path))
    else:
        yield path, changed(content)


def table_edits(text):
    header, first, *rest = csv.reader(io.StringIO(text))
    yield ("no rows",), [header]
    yield ("a row less",), [header, *rest]
    yield ("a row more",), [header, first, first, *rest]
    yield ("a column more",), [[*line, "1"] for line in (header, first, *rest)]
    for n, name in enumerate(header):
        cell = str(float(first[n]) + 1) if first[n].lstrip("-").replace(".", "", 1).isdigit() else first[n] + "1"
        yield (name,), [header, [*first[:n], cell, *first[n + 1 :]], *rest]
        yield (f"the heading {name}",), [[*header[:n], "other", *header[n + 1 :]], first, *rest]


def missed_in(path, folder):
    original = path.read_text()
    missed = []
    for where, edit in table_edits(original) if path.suffix == ".csv" else edits_of(json.loads(original)):
        with path.open("w", newline="") as stream:
            csv.writer(stream).writerows(edit) if path.suffix == ".csv" else json.dump(edit, stream)
        if is_confirmed(folder) and not set(where) & set(UNCONFIRMABLE):
            missed.append(where)
    path.write_text(original)
    return missed


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("swept") / "out"
    policies = {"spp": "spp", "oracle": "oracle"}
    compare(policies, range(2), folder, sweep={"missing": [0.3, 0.8]}, scenario="tiny", shape=[5, 5, 2], rounds=1)
    return folder


@pytest.mark.parametrize("name", ["summary.json", "evaluation.json", "rounds.csv", "episodes/*"])
def test_no_edit_of_an_evaluation_passes_unnamed(name, swept, quick_replays):
    assert all(word in is_confirmed(swept) for word in UNCONFIRMABLE)
    assert missed_in(min(swept.glob(name)), swept) == []


@pytest.mark.parametrize("name", ["summary.json", "suite.json", "scores.csv", "differences.csv"])
def test_no_edit_of_a_suites_result_passes_unnamed(name, suite):
    assert is_confirmed(suite)
    assert missed_in(suite / name, suite) == []


@pytest.fixture(scope="module")
def suite(tmp_path_factory):
    """Its task's own folder is verified once, and not after every edit of the files beside it."""
    folder = tmp_path_factory.mktemp("suite") / "out"
    run_suite("shortest", ["commute-v1"], folder)
    with pytest.MonkeyPatch.context() as patch:
        run = Verification.run
        kept = []
        patch.setattr(Verification, "run", lambda *given: kept or kept.extend(run(*given)) or kept)
        yield folder


def test_a_label_with_a_carriage_return_stays_whole(here):
    compare({"one\rtwo": "shortest"}, range(2), "out", scenario="tiny", rounds=1)
    with Path("out/rounds.csv").open(newline="") as stream:
        assert [row["policy"] for row in csv.DictReader(stream)] == ["one\rtwo"] * 2
    assert is_confirmed(Path("out"))
