"""Verifying an evaluation folder: its summary is made again from the replayed rounds, and must be the same."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from ckm_baselines.evaluation import folder as stored
from ckm_baselines.evaluation import rounds as table
from ckm_baselines.evaluation.episode import Row
from ckm_baselines.evaluation.executor import WorkerPool
from ckm_baselines.evaluation.metrics import Ranking
from ckm_baselines.evaluation.statistics import summarise
from ckm_baselines.evaluation.study import Outcome, Study, SweepPoint
from ckm_baselines.policies.baselines import BASELINES
from ckm_baselines.policies.facts import facts_of, merged
from ckm_baselines.policies.spec import PolicySpec
from ckm_baselines.report import findings
from ckm_baselines.report.evaluation import ADDED_IN_5, swept_cells
from ckm_baselines.report.evaluation import FORMAT_VERSION as SUMMARY_VERSION
from ckm_baselines.report.request import Request
from ckm_baselines.report.summary import Assessed, Declared, assess
from ckm_baselines.verification.checks import Differs, Tally, cell_value, read_rows
from ckm_baselines.verification.rounds import Columns, can_run, confirm_episode_files, confirm_rounds, episodes_in
from ckm_gym import InputError
from ckm_gym.kit.basics import check_version, read_versioned_json
from ckm_gym.kit.tasks import Task

_SAME_STATISTICS_SINCE = 4  # Summaries of earlier formats had other intervals and oracles.
_FILES = ("map", "mask", "no_fly")
_OF_A_STUDY = ("policies", "seeds", "environment")


class Verification:
    """One evaluation folder. `run` raises `Differs` at the first fault."""

    def __init__(self, folder: Path, pool: WorkerPool, tally: Tally) -> None:
        self._folder = folder
        self._pool = pool
        self._tally = tally
        self._path = folder / "summary.json"
        self._rounds_path = folder / "rounds.csv"
        self._stored_manifest = read_versioned_json(folder / stored.MANIFEST, stored.FORMAT_VERSION)
        self._manifest = stored.manifest_of(folder)
        self._content = read_versioned_json(self._path, SUMMARY_VERSION)
        self._version = self._content.pop("format_version")

    def run(self, official: Study | None = None) -> list[Assessed]:
        """Returns each study as the flights give it. An `official` study says what had to be flown."""
        rows = read_rows(self._rounds_path, ("policy", "estimator", "map"))
        check_version(self._rounds_path, rows[0].get("format_version") if rows else self._version, table.FORMAT_VERSION)
        self._tally.cannot(
            "plan_s, estimate_s and overridden, which only the episodes' files bear out",
            "that these policies and weights chose the flights, with no sight of the truth",
            "command, versions, ckm_gym and named_files",
        )
        summaries = self._summaries()
        self._confirm_manifest(summaries)
        assessed = []
        for summary in summaries:
            study, identity = self._study_of(summary, summaries)
            if official is not None:
                self._confirm_official(study, official)
            count = study.task.rules.total_rounds * study.task.rules.uavs * len(study.seeds) * len(study.policies)
            assessed.append(self._confirm_study(summary, study, identity, rows[:count]))
            rows = rows[count:]
        if rows:
            raise Differs(f"{self._rounds_path} has {len(rows)} rounds more than were asked for.")
        return list(filter(None, assessed))

    def _summaries(self) -> list[dict[str, Any]]:
        if "sweep" not in self._content:
            return [self._content]
        self._tally.confirm(f"{self._path}", dict.fromkeys(self._content), {"sweep": None})
        return list(self._content["sweep"])

    def _confirm_manifest(self, summaries: list[dict[str, Any]]) -> None:
        """Its studies are compared with the summaries', and its protocol with their provenance."""
        version = self._stored_manifest["format_version"]
        where = self._folder / stored.MANIFEST
        if self._version < version:
            raise Differs(f"{self._path} has an older format than {where}.")
        if version == stored.FORMAT_VERSION:
            content = stored.content_of(self._manifest) | {"ckm_gym": self._stored_manifest.get("ckm_gym")}
            self._tally.confirm(f"{where}", self._stored_manifest, content)
        elif newer := self._stored_manifest.keys() - {
            "format_version",
            "ckm_gym",
            "protocol",
            "studies",
            "named_files",
        }:
            raise Differs(f"{where} has {min(newer)!r}, which its format lacks.")
        used = {study["environment"].get("cell_cost") for study in self._manifest.studies} - {None}
        tables = {name: repr(cost_table) for name, cost_table in self._manifest.cost_tables.items()}
        self._tally.confirm(f"{where}, cost_tables", tables, {name: name for name in used})
        if len(summaries) != len(self._manifest.studies) and not any(one.get("failures") for one in summaries):
            raise Differs(f"{self._path} has {len(summaries)} studies, and {where} has {len(self._manifest.studies)}.")

    def _confirm_official(self, study: Study, official: Study) -> None:
        flown = study.seeds, study.task.name, study.task.rules.split, study.protocol
        if flown != (official.seeds, official.task.name, "test", replace(official.protocol, **self._manifest.implied)):
            raise Differs(f"{self._folder} was not flown by the official protocol of {official.task.name}.")

    def _study_of(self, summary: dict[str, Any], summaries: list[dict[str, Any]]) -> tuple[Study, dict[str, Any]]:
        """The task is rebuilt from the stored settings, with no code run, and must have the stored fingerprints."""
        given = summary["provenance"]["settings given"]
        task = self._task_of(summary)
        environment = self._manifest.as_stored(Study([], [], task.without(["estimator"])).identity())["environment"]
        environment |= {"estimator": given["estimator"]} if "estimator" in given else {}
        for identity in self._manifest.studies:
            recorded = {name: value for name, value in identity["environment"].items() if name != "estimator files"}
            if recorded == environment and identity["policies"] == summary["provenance"]["policies"]:
                break
        else:
            raise Differs(f"The settings in {self._path}, or their files, are not those in {stored.MANIFEST}.")
        self._tally.confirm(f"{self._folder / stored.MANIFEST}", dict.fromkeys(identity), dict.fromkeys(_OF_A_STUDY))
        if "estimator files" in identity["environment"]:
            self._tally.cannot("estimator files")
        flown = [policy for policy in identity["policies"] if policy["label"] not in summary.get("failures", {})]
        study = Study(
            policies=[PolicySpec(policy["label"], policy["source"], policy["settings"]) for policy in flown],
            seeds=identity["seeds"],
            task=task,
            protocol=self._manifest.protocol,
            point={name: given.get(name) for name in _swept_names(summary, summaries)},
            parts={name: tuple(part["policies"]) for name, part in summary.get("parts", {}).items()},
            variants=_variants_in(summary, flown),
        )
        return study, identity

    def _task_of(self, summary: dict[str, Any]) -> Task:
        given = dict(summary["provenance"]["settings given"])
        if given.get("cell_cost") is not None:
            given["cell_cost"] = self._manifest.cost_tables[summary["objective"]["cell_cost"]]
        task = Task({name: value for name, value in given.items() if name not in _FILES})
        if task.rules.load_is_code:
            raise InputError(f"{self._folder} was flown under a load that is code, which is not run to verify it.")
        try:
            task = Task(given)
            task.files, task.place  # noqa: B018
        except (InputError, OSError) as error:
            raise InputError(
                f"{self._folder} can be verified only with its maps as files, where they were then: {error}"
            ) from error
        return task

    def _confirm_study(
        self, summary: dict[str, Any], study: Study, identity: dict[str, Any], rows: list[Row]
    ) -> Assessed | None:
        own_metrics = summary.get("own_metrics", [])
        self._tally.cannot(*(f"the metric {name}" for name in own_metrics))
        flown_in = self._stored_manifest["format_version"]
        swept = {name: cell_value(str(cell)) for name, cell in swept_cells(study.point).items()}
        columns = Columns(
            constant=swept | {"format_version": self._version},
            own=own_metrics,
            ours=table.columns_of(self._version),
            may_be_empty=set(table.COLUMNS) - set(table.columns_of(flown_in)),
        )
        episodes = episodes_in(rows, study, self._rounds_path)
        confirm_rounds(episodes, study, columns, self._rounds_path, self._pool, self._tally)
        scores = confirm_episode_files(episodes, identity, columns, self._folder, flown_in)
        outcome = Outcome(study.protocol, self._manifest.corrected, rows, scores or [], summary.get("failures", {}))
        if self._version < _SAME_STATISTICS_SINCE:
            self._confirm_means(summary, outcome)
            return None

        request = _request_in(summary)
        assessed = assess(study, outcome, request, Declared(identity, self._facts(summary, study)))
        found = json.loads(json.dumps(assessed.summary))
        if "sweep" in self._content:
            found["settings"] = study.point
        self._take_what_is_unconfirmable(summary, found, has_episodes=scores is not None)
        self._tally.confirm(f"{self._path}", summary, found, ADDED_IN_5 if self._version < 5 else ())
        self._tally.confirm(
            f"{self._path}, the order of the policies", list(summary["policies"]), list(found["policies"])
        )
        return assessed

    def _confirm_means(self, summary: dict[str, Any], outcome: Outcome) -> None:
        self._tally.cannot("all of summary.json but the mean rewards, since an earlier release had other statistics")
        means = [
            {label: scores["reward"]["mean"] for label, scores in policies.items()}
            for policies in (summary["policies"], summarise(table.to_frame(outcome.rows), ()))
        ]
        self._tally.confirm(f"{self._path}, the mean reward", *means)

    def _facts(self, summary: dict[str, Any], study: Study) -> dict[str, Any]:
        """Those of a scripted policy on one of our estimators are found again. Another's are as it declared them."""
        facts = {}
        for label in dict.fromkeys(spec.label for spec in study.policies):
            runs = [spec for spec in study.policies if spec.label == label]
            estimators = (spec.settings.get("estimator", study.task.rules.estimator) for spec in runs)
            is_ours = all(spec.source in BASELINES for spec in runs) and all(map(can_run, estimators))
            if is_ours:
                facts[label] = merged([facts_of(spec, study.task) for spec in runs])
            else:
                self._tally.cannot(f"the facts and the weights of {label}")
                facts[label] = {name: summary["facts"][label].get(name, "everything") for name in merged([])}
        return facts

    def _take_what_is_unconfirmable(self, summary: dict[str, Any], found: dict[str, Any], has_episodes: bool) -> None:
        """Name it, and let what is stored stand in its place."""
        provenance = summary["provenance"]
        found["provenance"]["versions"] = provenance["versions"]
        if "cell_cost" in provenance["settings given"]:  # The stored name gave way to its table.
            self._tally.cannot("the name of the cell_cost")
            for part in ("settings given", "mission"):
                found["provenance"][part]["cell_cost"] = provenance[part]["cell_cost"]
        self._tally.cannot("the estimators' scores at reset: belief in the episodes' files")
        if not has_episodes:
            self._tally.cannot("estimators, since the episodes' files are left out")
            found["estimators"] = summary["estimators"]
        if summary["failures"]:
            self._tally.cannot("failures")
        if summary["parts"]:
            self._tally.cannot("the names of the parts")
        if "shipped flights" in provenance:
            self._tally.cannot("shipped flights")
            found["provenance"]["shipped flights"] = provenance["shipped flights"]
        may_have_met_the_maps = summary["maps"] and any(facts["training_steps"] for facts in summary["facts"].values())
        if self._version < SUMMARY_VERSION or may_have_met_the_maps:
            self._tally.cannot("notices")
            found["notices"] = summary["notices"]


def _swept_names(summary: dict[str, Any], summaries: list[dict[str, Any]]) -> list[str]:
    """Those that are stored as swept in any study. They must tell the studies apart."""
    names = list(dict.fromkeys(name for one in summaries for name in one.get("settings", {})))
    points = {json.dumps([one["provenance"]["settings given"].get(name) for name in names]) for one in summaries}
    if len(points) < len(summaries) or ("settings" in summary and not names):
        raise Differs("The settings of the sweep in summary.json do not tell its studies apart.")
    return names


def _variants_in(summary: dict[str, Any], policies: list[dict[str, Any]]) -> dict[str, SweepPoint]:
    """A variant's label and its settings follow from the policy that flew."""
    variants = {}
    for policy in policies:
        if entry := summary.get("ablations", {}).get(policy["label"]):
            settings = {name: policy["settings"].get(name) for name in entry["settings"]}
            if PolicySpec.named(entry["policy"], **settings).label == policy["label"]:
                variants[policy["label"]] = SweepPoint(entry["policy"], settings)
    return variants


def _request_in(summary: dict[str, Any]) -> Request:
    """What the command must have asked for."""
    # Format 4 does not list the references. Their order shows best in a policy that is none of them.
    against = sorted((list(scores["against"]) for scores in summary["policies"].values()), key=len, reverse=True)
    references = [name for names in against for name in names]
    references += [name for facts in summary["maps"].values() for name in facts["leads"]]
    return Request(
        command=summary["provenance"]["command"],
        references=list(dict.fromkeys(summary.get("references", references))) or [""],
        keep_stored=findings.KEPT_STORED in summary["notices"],
        metrics=dict.fromkeys(summary["own_metrics"], lambda _: None),  # Their values are in the rows.
        ranking=Ranking(summary["rank_by"], 1 if summary["rank_sign"] > 0 else -1),
    )
