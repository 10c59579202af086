"""Drawn gaps and the estimator `fitted`, on simulated maps that are thinned to survey tracks."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import gymnasium
import numpy as np

from benchmarks.timing import Line, alternate, amount, duration, ratio, seconds
from ckm_baselines import evaluate
from ckm_gym import ChannelMap, Samples
from ckm_gym.estimation.fitted import Fitted
from ckm_gym.support.arrays import Floats


def started(seed: int = 1_000_000, **settings: Any) -> Any:
    """An environment that has been reset."""
    env = gymnasium.make("ckm_gym:CKMFlight-v0", **settings).unwrapped
    env.reset(seed=seed)
    return env


def thinned(whole: ChannelMap, rows: int = 5, layers: int = 2) -> ChannelMap:
    """A survey of every so many rows and layers, with the gaps Kriged as `ckm-map import` leaves them."""
    surveyed = np.zeros(whole.shape, bool)
    surveyed[:, rows // 2 :: rows, ::layers] = True
    surveyed &= whole.real
    knowledge = started(map=whole, mask=surveyed, gaps="interpolated").knowledge
    estimate_db = knowledge.samples.without(~surveyed).kriging().estimate_db
    return replace(whole, sinr_db=estimate_db, surveyed=surveyed, measured=None)


def gaps() -> Iterator[Line]:
    """A reset with drawn gaps, over one with interpolated gaps; and an episode on `fitted`."""
    for scenario in ("small", "paper"):
        survey = thinned(started(scenario=scenario).truth)
        make = partial(gymnasium.make, "ckm_gym:CKMFlight-v0", scenario=scenario, map=survey)
        drawn = make()
        interpolated = make(gaps="interpolated")
        fit = seconds(drawn.reset)
        ours, theirs = alternate(*(partial(seconds, partial(env.reset, seed=0)) for env in (drawn, interpolated)))
        detail = f"{duration(ours)} against {duration(theirs)}; the first, with the fit, {duration(fit)}"
        yield amount(f"a reset with drawn gaps over one without, size of `{scenario}`", ours / theirs, "x", detail)
    seeds = iter(range(1_000_000, 2_000_000))  # New ones each time, since the last forecasts are kept.
    ours, theirs = alternate(
        *(
            lambda name=name: seconds(partial(evaluate, "spp-risk", [next(seeds)], estimator=name))
            for name in ("fitted", "pretrained")
        )
    )
    yield ratio("an episode of `small` on `fitted`", ours, "`pretrained`", theirs)


def _scikit_learn(known: Floats, values_db: Floats, wanted: Floats) -> Any:
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    scales = (kernels.ConstantKernel() * kernels.Matern([cells] * 3, nu=0.5) for cells in (2.5, 15))
    model = GaussianProcessRegressor(sum(scales, kernels.WhiteKernel(0.2)), normalize_y=True)
    return model.fit(known, values_db).predict(wanted, return_std=True)[0]


def _gpboost(known: Floats, values_db: Floats, wanted: Floats) -> Any:
    import gpboost

    model = gpboost.GPModel(
        gp_coords=known, cov_function="matern_ard", cov_fct_shape=0.5, gp_approx="vecchia", num_parallel_threads=1
    )
    model.fit(values_db - values_db.mean())
    return model.predict(gp_coords_pred=wanted, predict_var=True)["mu"] + values_db.mean()


def _gstools(known: Floats, values_db: Floats, wanted: Floats) -> Any:
    import gstools

    model = gstools.Exponential(dim=3)
    model.fit_variogram(*gstools.vario_estimate(known.T, values_db))
    return gstools.krige.Ordinary(model, known.T, values_db)(wanted.T)[0]


def gaussian_process() -> Iterator[Line]:
    """Fit and estimate with variances, from 800 readings in patches, against three libraries."""
    env = started(shape=(24, 24, 3))
    samples: Samples = env.knowledge.samples
    hidden = ~samples.measured & ~samples.blocked
    true_db = env.truth.sinr_db
    data = 1.0 * np.argwhere(samples.measured), samples.sinr_db[samples.measured], 1.0 * np.argwhere(hidden)
    (ours,) = alternate(partial(seconds, partial(Fitted().estimate, samples)))
    own_mse = np.mean((Fitted().estimate(samples).estimate_db - true_db)[hidden] ** 2)
    peers: dict[str, Callable[..., Any]] = {"scikit-learn": _scikit_learn, "GPBoost": _gpboost, "GSTools": _gstools}
    for name, peer in peers.items():
        with warnings.catch_warnings(action="ignore"):
            mse = np.mean((peer(*data) - true_db[hidden]) ** 2)
            theirs = seconds(partial(peer, *data))
        yield ratio(f"`fitted`, fit and estimate (MSE {own_mse:.1f})", ours, f"{name} (MSE {mse:.1f})", theirs)
