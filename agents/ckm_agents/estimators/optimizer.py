"""Muon for convolution kernels, and AdamW for the other parameters.

torch.optim.Muon takes matrices only and works in bfloat16, which is many times slower on a CPU without it.
"""

from collections.abc import Iterable

import torch
from torch import Tensor, nn

_MOMENTUM = 0.9
_NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)  # The quintic that torch.optim.Muon uses.
_ADAM_RMS = 0.2  # Updates are scaled to AdamW's typical size, so that one learning rate serves both.


class ConvolutionMuon(torch.optim.AdamW):
    """Steps each kernel along its orthogonalised momentum."""

    def __init__(self, parameters: Iterable[nn.Parameter]) -> None:
        super().__init__(parameters, betas=(0.9, 0.98), weight_decay=0.03)

    @torch.no_grad()
    def step(self, closure: None = None) -> None:  # type: ignore[override]
        """Update every parameter that has a gradient."""
        group = self.param_groups[0]
        for weight in group["params"]:
            if weight.ndim == 4 and weight.grad is not None:
                state = self.state[weight]
                state.setdefault("step", torch.zeros(()))  # AdamW looks for it when loading a checkpoint.
                momentum = state.setdefault("momentum", torch.zeros_like(weight)).lerp_(weight.grad, 1 - _MOMENTUM)
                update = _orthogonalised(weight.grad.lerp(momentum, _MOMENTUM).flatten(1))
                weight.mul_(1 - group["lr"] * group["weight_decay"])
                weight.sub_(update.view(weight.shape), alpha=group["lr"] * _ADAM_RMS * max(update.shape) ** 0.5)
                weight.grad = None
        super().step()


def _orthogonalised(matrix: Tensor) -> Tensor:
    a, b, c = _NEWTON_SCHULZ
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = a * matrix + (b * gram + c * gram @ gram) @ matrix
    return matrix
