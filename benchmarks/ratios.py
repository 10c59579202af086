"""Each figure is a ratio to a peer measured in the same run, on one core, after compilation."""

import time
from collections import deque
from collections.abc import Iterator
from functools import partial
from typing import Any
from unittest import mock

import gymnasium
import numpy as np
from scipy.sparse import csgraph

from benchmarks.references import algorithm_1, lattice_graph
from benchmarks.timing import Line, alternate, amount, ratio, seconds
from benchmarks.whole_jobs import run
from ckm_baselines import evaluate
from ckm_baselines.planners.spp import Spp, believed_outage
from ckm_baselines.solvers.waypoints import pick_waypoints
from ckm_gym import build_map
from ckm_gym.estimation.kriging.estimators import LocalKriging, pykrige_model
from ckm_gym.estimation.kriging.neighbours import Neighbourhoods, nearest_by_tree
from ckm_gym.fleet import parallel_env
from ckm_gym.flight import step
from ckm_gym.flight.mission import Mission
from ckm_gym.flight.task import Task
from ckm_gym.flight.world import World


def _mission(**settings: Any) -> Mission:
    return Mission(World.drawn(Task(settings), 0))


def _step_seconds(env: gymnasium.Env[Any, Any], episodes: int, within_round: bool = False) -> float:
    """Per step under random actions: of whole episodes with their resets, or of the steps that end no round."""
    actions = iter(np.random.default_rng(0).integers(env.action_space.n, size=200_000).tolist())  # type: ignore[attr-defined]
    steps = 0
    left_out = 0.0
    began = time.perf_counter()
    for seed in range(episodes):
        left_out += seconds(partial(env.reset, seed=seed))
        over = False
        while not over:
            before = time.perf_counter()
            _, _, terminated, truncated, info = env.step(next(actions))
            over = terminated or truncated
            if within_round and info["round_done"]:
                left_out += time.perf_counter() - before
            else:
                steps += 1
    return (time.perf_counter() - began - within_round * left_out) / steps


def environment() -> Iterator[Line]:
    """Steps through `gymnasium.make`, against MiniGrid."""
    peer = gymnasium.make("minigrid:MiniGrid-FourRooms-v0")
    small, paper = (gymnasium.make("ckm_gym:CKMFlight-v0", scenario=name, rounds=10) for name in ("small", "paper"))
    theirs, whole, on_small, on_paper = alternate(
        partial(_step_seconds, peer, 20),
        partial(_step_seconds, small, 20),
        partial(_step_seconds, small, 20, True),
        partial(_step_seconds, paper, 1, True),
    )
    yield ratio("step on `small`, whole episodes with resets and Kriging", whole, "MiniGrid-FourRooms-v0", theirs)
    yield ratio("step within a round, `small`", on_small, "the same", theirs)
    yield ratio("step within a round, `paper`", on_paper, "the same", theirs)


def _batch_seconds(envs: Any, steps: int = 1200) -> float:
    """Per step of one mission, under random actions. Twelve hundred steps hold two episodes of each."""
    actions = np.random.default_rng(0).integers(6, size=(steps, 64))
    wait = getattr(envs, "wait", lambda: None)  # For what background threads have begun, so that it is counted.
    return seconds(lambda: (deque(map(envs.step, actions), maxlen=0), wait())) / actions.size


def batch() -> Iterator[Line]:
    """64 missions with their resets and Kriging, against EnvPool."""
    import envpool

    peer = envpool.make("MiniGrid-FourRooms-v0", env_type="gymnasium", num_envs=64, num_threads=1)
    ours = [gymnasium.make_vec("ckm_gym:CKMFlightBatch-v0", 64, threads=threads) for threads in (1, 2)]
    peer.reset()
    for envs in ours:
        envs.reset(seed=0)
    theirs, one, two = alternate(*(partial(_batch_seconds, envs) for envs in (peer, *ours)), repeats=3)
    yield ratio("`CKMFlightBatch-v0`, 64 missions, a step of one", one, "EnvPool's MiniGrid-FourRooms-v0", theirs)
    yield ratio("the same with `threads=2`", two, "one thread", one)
    ours[1].close()
    for task in ("Explore", "Blind"):
        raw = gymnasium.make_vec(f"ckm_gym:CKM/{task}-v1", 64, observation="raw", cities=100)
        for seed in range(0, 640, 64):  # So that every city is built.
            raw.reset(seed=seed)
        theirs, own = alternate(partial(_batch_seconds, peer), partial(_batch_seconds, raw), repeats=15)
        yield ratio(f"`{task.lower()}-v1` with `raw` and `cities=100`", own, "the same peer", theirs)


def stacking() -> Iterator[Line]:
    """What `RowStack` is worth: the same batch's step if every mission kept its own arrays, and so its own calls."""
    envs: Any = gymnasium.make_vec("ckm_gym:CKMFlightBatch-v0", 64)
    envs.reset(seed=0)
    singles: list[Any] = [gymnasium.make("ckm_gym:CKMFlight-v0").unwrapped for _ in range(64)]
    for seed, env in enumerate(singles):
        env.reset(seed=seed)
    vectors = np.empty((64, singles[0].observer.size), np.float32)
    masks = np.empty((64, 6), np.int8)
    legs = np.zeros((64, 1), step.LEG)

    def stacked() -> None:
        envs._owner.moves[:] = step.HOLD
        envs._owner.run(step.step)
        envs._observer.observe(vectors, masks)

    def apart() -> None:
        for n, env in enumerate(singles):
            owner = env.mission.owner
            owner.moves[0, 0] = step.HOLD
            owner.run(step.step)
            env.observer.observe(vectors[n : n + 1], masks[n : n + 1])
            legs[n] = owner.legs[0]

    together_s, apart_s = alternate(partial(seconds, stacked), partial(seconds, apart), repeats=200)
    (whole_s,) = alternate(partial(_batch_seconds, envs), repeats=3)
    extra_s = (apart_s - together_s) / 64
    detail = f"{1e6 * extra_s:.1f} us more than {1e6 * whole_s:.0f} us"
    yield amount("whole episodes of a batch with no stacked arrays, over ours", 1 + extra_s / whole_s, "x", detail)


def fleet() -> Iterator[Line]:
    """Within a round, under random actions, which keep every UAV flying to the end of its budget."""
    single = gymnasium.make("ckm_gym:CKMFlight-v0")
    team = parallel_env(uavs=8)
    moves = [
        dict(zip(team.possible_agents, row, strict=True))
        for row in np.random.default_rng(0).integers(6, size=(9999, 8)).tolist()
    ]

    def step_seconds() -> float:
        team.reset(seed=0)
        times = []
        actions = iter(moves)
        while team.agents:
            times.append(seconds(partial(team.step, next(actions))))
        return float(np.mean(np.sort(times)[: -team.rules.rounds]))

    ours, theirs = alternate(step_seconds, partial(_step_seconds, single, 3, True))
    detail = f"{1e6 * ours:.0f} us against {8e6 * theirs:.0f} us"
    yield amount("a step of a fleet of 8, over 8 steps of single missions", ours / theirs / 8, "x", detail)


def places() -> Iterator[Line]:
    """Real footprints against the statistical city, at the size of `paper`."""
    rng = np.random.default_rng(0)
    turns = np.linspace(0, 2 * np.pi, 8, endpoint=False)
    footprints = rng.uniform(-1000, 1000, (5000, 1, 2)) + rng.uniform(5, 12, (5000, 8, 1)) * np.column_stack(
        [np.cos(turns), np.sin(turns)]
    )
    place = partial(
        build_map,
        footprints,
        np.minimum(rng.rayleigh(50, 5000) + 3, 150),
        rng.uniform(-1000, 1000, (10, 2)),
        scenario="paper",
    )
    ours, theirs = alternate(
        partial(seconds, place), partial(seconds, partial(World, Task({"scenario": "paper"}), (0, 0))), repeats=3
    )
    yield amount(
        "a map of 5,000 buildings and 30 sectors, over the statistical city",
        ours / theirs,
        "x",
        f"{ours:.2f} s against {theirs:.2f} s",
    )


def _full_kriging(mission: Mission) -> LocalKriging:
    knowledge = mission.knowledge
    kriging = LocalKriging(knowledge.measured.copy(), ~knowledge.blocked, knowledge.cell_m, knowledge.variogram)
    kriging.everything(mission.belief.cells.readings_db)
    return kriging


def kriging() -> Iterator[Line]:
    """Per cell against PyKrige, our time including the neighbour search; and an update against starting over."""
    mission = _mission(mask="random")
    knowledge = mission.knowledge
    measured = mission.knowledge.measured.copy()
    model = pykrige_model(
        np.argwhere(measured) * knowledge.cell_m, knowledge.estimate_db[measured], knowledge.variogram
    )
    targets = np.argwhere(~measured)
    execute = partial(model.execute, "points", *(targets * knowledge.cell_m).T, backend="loop", n_closest_points=16)
    ours, theirs = alternate(partial(seconds, partial(_full_kriging, mission)), partial(seconds, execute), repeats=3)
    yield ratio(
        "Kriging per cell, 16 neighbours", ours / len(targets), "PyKrige's moving window", theirs / len(targets)
    )
    searches = partial(Neighbourhoods, measured, ~measured, 16), partial(nearest_by_tree, measured, targets, 16)
    ours, theirs = alternate(*(partial(seconds, search) for search in searches))
    yield ratio("its neighbour search alone", ours / len(targets), "SciPy's KDTree", theirs / len(targets))
    for mask in ("random", "patches"):
        mission = _mission(scenario="paper", mask=mask)
        updates = []
        fulls = []
        for _ in range(8):
            *route, goal = (mission.world.lattice.flat(cell) for cell in Spp(beam=16).plan(mission.knowledge))
            for cell in route:
                mission.fly(cell)
            updates.append(seconds(partial(mission.belief.update, 0.0)))
            fulls.append(seconds(partial(_full_kriging, mission)))
            mission.fly(goal)
        yield ratio(
            f"map update after a round of `paper`, mask `{mask}`",
            float(np.mean(updates[1:])),
            "full recomputation",
            float(np.mean(fulls[1:])),
        )


def planners() -> Iterator[Line]:
    """SPP against SciPy, and (P3) against Algorithm 1 as printed."""
    knowledge = _mission(scenario="paper", start=(0, 0, 0), goal=(199, 199, 9)).knowledge

    def with_scipy() -> None:
        graph = lattice_graph(believed_outage(knowledge), ~knowledge.measured, knowledge.blocked, 8, 0)
        csgraph.dijkstra(graph, indices=0, return_predecessors=True)

    ours, theirs = alternate(partial(seconds, partial(Spp(mu2=0).plan, knowledge)), partial(seconds, with_scipy))
    yield ratio("SPP with mu2 = 0, corner to corner of `paper`", ours, "SciPy's Dijkstra with its graph", theirs)
    knowledge = _mission(shape=(14, 14, 2), mask="random").knowledge
    cells = np.argwhere(knowledge.measured), np.argwhere(~knowledge.measured)
    theirs = seconds(partial(algorithm_1, *cells, knowledge.cell_m, knowledge.variogram, 20))
    (ours,) = alternate(partial(seconds, partial(pick_waypoints, knowledge, ~knowledge.blocked, 20)))
    yield ratio("(P3) with N = 20 on 14 x 14 x 2", ours, "the literal Algorithm 1", theirs)


def tour_bound() -> Iterator[Line]:
    """What the bound that stops PyVRP's search is worth to an evaluation of `tsp`."""

    def without_it() -> None:
        with mock.patch("ckm_baselines.solvers.tours.is_optimal", return_value=False):
            evaluate("tsp", range(3))

    with_it = partial(evaluate, "tsp", range(3))
    ours, theirs = alternate(partial(seconds, with_it), partial(seconds, without_it), repeats=3)
    yield ratio("episodes of `tsp`", ours, "with no bound on the tour", theirs)


def under_load() -> Iterator[Line]:
    """A step on `small`."""
    envs = [gymnasium.make("ckm_gym:CKMFlight-v0", load=load) for load in (0.3, None)]
    for work, within_round in (("a step within a round", True), ("a step of whole episodes", False)):
        ours, plain = alternate(*(partial(_step_seconds, env, 10, within_round) for env in envs))
        yield amount(f"{work} with load, over one without", ours / plain, "x", f"{1e6 * ours:.0f} us")


def forecasts() -> Iterator[Line]:
    """The estimators' time a round."""

    def estimate_s(name: str) -> float:
        return float(evaluate("shortest", [10**6], estimator=name)["estimate_s"].mean())

    ours, theirs = alternate(partial(estimate_s, "swift"), partial(estimate_s, "pretrained"))
    yield amount("`swift`, over `pretrained`", ours / theirs, "x", f"{1000 * ours:.0f} ms")
    ours, theirs = alternate(partial(estimate_s, "skyline"), partial(estimate_s, "local"))
    yield amount("`skyline`, over Kriging", ours / theirs, "x", f"{1000 * ours:.0f} ms")
    usage = run(
        "b.evaluate('shortest', [0], scenario='paper', rounds=1, estimator='skyline')", "import ckm_baselines as b"
    )
    yield amount("`skyline` on `paper`: peak memory", usage.peak_gb, "GB", f"{usage.seconds:.0f} s")


def planning() -> Iterator[Line]:
    """A round's planning time on `small`."""

    def plan_s(policy: str, cost: str = "length") -> float:
        return float(evaluate(policy, range(3), cost=cost)["plan_s"].mean())

    cases = [("spp-aware",), ("spp-aware", "energy"), ("spp-live",), ("free-risk",), ("free-oracle",)]
    usual, *others = alternate(*(partial(plan_s, *case) for case in [("spp-risk",), *cases]), repeats=3)
    for case, ours in zip(cases, others, strict=True):
        detail = f"{1000 * ours:.0f} ms against {1000 * usual:.1f} ms"
        yield amount(f"`{'` with `'.join(case)}`, over `spp-risk`", ours / usual, "x", detail)
