"""A Kalman filter for hidden processes that each are a sum of AR(1) parts, as the logit of a load is."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ckm_gym.radio.load import SHARES, TIME_CONSTANTS_S
from ckm_gym.support.arrays import Floats


class Update(NamedTuple):
    """After some observations: the processes at a moment, and by observation what came from them and from its error."""

    state: "Processes"
    signal: Floats
    signal_variance: Floats
    error: Floats
    error_variance: Floats


class Processes(NamedTuple):
    """The belief about independent processes of unit variance. The state is by [part, process], flattened."""

    time_s: float
    mean: Floats
    explained: Floats  # The stationary covariance less the present one, which only decays.

    @classmethod
    def unknown(cls, count: int) -> "Processes":
        """The belief about so many processes before any observation."""
        return cls(0.0, np.zeros(len(SHARES) * count), np.zeros((len(SHARES) * count,) * 2))

    def totals(self) -> tuple[Floats, Floats]:
        """The mean and the covariance of the processes themselves."""
        count = len(self.mean) // len(SHARES)
        explained = self.explained.reshape(len(SHARES), count, len(SHARES), count).sum(axis=(0, 2))
        return self.mean.reshape(len(SHARES), count).sum(axis=0), np.eye(count) - explained

    def after(
        self, times_s: Floats, weights: Floats, seen: Floats, errors: Floats, noise: Floats, now_s: float
    ) -> Update:
        """Observation i is `weights[i]` times the processes at `times_s[i]`, plus an error and white `noise`.

        The errors have the covariance `errors`, so all the observations since this state's time are taken at once.
        """
        parts = len(SHARES)
        count = weights.shape[1]

        def kept(seconds: Any) -> Any:
            return np.exp(-np.abs(seconds)[..., None] / TIME_CONSTANTS_S)

        def by_state(by_part: Floats) -> Floats:
            return (by_part[:, :, None] * weights[:, None]).reshape(len(weights), parts * count)

        onto = by_state(kept(times_s - self.time_s))
        forward = kept(now_s - self.time_s).repeat(count)
        known = onto @ self.explained
        signals = kept(times_s[:, None] - times_s) @ SHARES * (weights @ weights.T) - known @ onto.T
        with_state = by_state(SHARES * kept(now_s - times_s)) - known * forward
        precision = cho_solve(
            cho_factor(signals + errors + np.diag(noise), check_finite=False), np.eye(len(seen)), check_finite=False
        )
        surprise = precision @ (seen - onto @ self.mean)
        explained = self.explained * np.outer(forward, forward) + with_state.T @ precision @ with_state
        return Update(
            Processes(now_s, forward * self.mean + surprise @ with_state, explained),
            onto @ self.mean + signals @ surprise,
            (signals.diagonal() - (signals @ precision * signals).sum(axis=1)).clip(0),
            errors @ surprise,
            (errors.diagonal() - (errors @ precision * errors).sum(axis=1)).clip(0),
        )
