"""A small U-Net that corrects an estimate. It is convolutional and never pools across layers, so any grid fits."""

from collections.abc import Iterable, Iterator

import torch
from torch import Tensor, nn
from torch.nn import functional

from ckm_agents.estimators.inputs import LOGIT, LOGIT_SCALE, count_of_channels
from ckm_gym.kit.estimators import FollowingSkyline

_STRIDE = 4
_FLIPS: tuple[tuple[int, ...], ...] = ((), (-2, -1), (-2,), (-1,))
SYMMETRIES = [(axes, swapped) for swapped in (False, True) for axes in _FLIPS]  # Of the ground plan.
# The same with the four rotations first, which differ most.
ROTATIONS = [SYMMETRIES[n] for n in (0, 1, 6, 7, 2, 3, 4, 5)]


class _Block(nn.Module):
    """A horizontal and then a vertical convolution, added to the input. It starts as the identity.

    Both are 2D convolutions over views of one channels-last array: on a CPU, twice as fast as torch's 3D ones.
    """

    def __init__(self, channels: int, dilation: int) -> None:
        super().__init__()
        self.across = nn.Conv2d(channels, channels, 3, padding=dilation, dilation=dilation)
        self.upward = nn.Conv2d(channels, channels, (3, 1), padding=(1, 0), bias=False)
        nn.init.kaiming_normal_(self.across.weight)
        nn.init.zeros_(self.upward.weight)

    def forward(self, x: Tensor, layers: int) -> Tensor:
        slices, channels, nx, ny = x.shape
        columns = functional.relu_(self.across(x)).permute(0, 2, 3, 1).reshape(-1, layers, nx * ny, channels)
        mixed: Tensor = self.upward(columns.permute(0, 3, 1, 2))
        return mixed.permute(0, 2, 3, 1).reshape(slices, nx, ny, channels).permute(0, 3, 1, 2).add_(x)


class _Stage(nn.Module):
    def __init__(self, entry: nn.Module, channels: int, dilations: tuple[int, ...]) -> None:
        super().__init__()
        self.entry = entry
        self.blocks = nn.ModuleList(_Block(channels, dilation) for dilation in dilations)

    def forward(self, x: Tensor, layers: int, skip: Tensor | None = None) -> Tensor:
        result: Tensor = self.entry(x) if skip is None else self.entry(x).add_(skip)
        for block in self.blocks:
            result = block(result, layers)
        return result


class EstimatorNetwork(nn.Module):
    """[batch, channel, z, x, y] in; the correction to the SINR (in `SCALE_DB`) and the logit of outage out."""

    def __init__(self, channels: int, heights: bool = False, masts: bool = False) -> None:
        super().__init__()
        self.inputs = count_of_channels(heights, masts)
        fine = channels
        middle = 2 * channels
        coarse = 4 * channels
        self.fine_in = _Stage(nn.Conv2d(self.inputs, fine, 3, padding=1), fine, (1,))
        self.middle_in = _Stage(nn.Conv2d(fine, middle, 2, 2), middle, (1, 1))
        self.coarse = _Stage(nn.Conv2d(middle, coarse, 2, 2), coarse, (1, 2, 1, 2))
        self.middle_out = _Stage(nn.ConvTranspose2d(coarse, middle, 2, 2), middle, (1, 1))
        self.fine_out = _Stage(nn.ConvTranspose2d(middle, fine, 2, 2), fine, (1, 1))
        self.head = nn.Linear(fine, 2)
        nn.init.zeros_(self.head.weight)
        nn.init.zeros_(self.head.bias)
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def new_skyline(self) -> FollowingSkyline | None:
        """Make the estimator of one episode that its inputs come from, if it knows the masts."""
        return FollowingSkyline() if self.inputs > count_of_channels(heights=True, masts=False) else None

    def start_as(self, other: "EstimatorNetwork") -> None:
        """Take another's weights. Inputs that it lacks count for nothing at first."""
        weights = other.state_dict()
        name = "fine_in.entry.weight"
        weights[name] = functional.pad(weights[name], (0, 0, 0, 0, 0, self.inputs - other.inputs))
        self.load_state_dict(weights)

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """Before training the outputs are those of its base."""
        return self.read_out(self.features(inputs), inputs)

    def features(self, inputs: Tensor) -> Tensor:
        """The last hidden layer, [batch, z, x, y, channel]."""
        batch, _, layers, nx, ny = inputs.shape
        slices = (
            functional.pad(inputs[:, : self.inputs], (0, -ny % _STRIDE, 0, -nx % _STRIDE)).transpose(1, 2).flatten(0, 1)
        )
        fine = self.fine_in(slices.contiguous(memory_format=torch.channels_last), layers)
        middle = self.middle_in(fine, layers)
        fine = self.fine_out(self.middle_out(self.coarse(middle, layers), layers, middle), layers, fine)
        return fine.permute(0, 2, 3, 1).unflatten(0, (batch, layers))[:, :, :nx, :ny]  # type: ignore[no-any-return]

    def read_out(self, features: Tensor, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The outputs for a last hidden layer."""
        outputs = self.head(features)
        return outputs[..., 0], outputs[..., 1] + LOGIT_SCALE * inputs[:, LOGIT]

    def mirrored(self, inputs: Tensor, symmetries: Iterable[tuple[tuple[int, ...], bool]]) -> Iterator[Tensor]:
        """`features` of each mirror image, turned back."""
        for axes, swapped in symmetries:
            features = self.features(inputs.flip(axes).mT if swapped else inputs.flip(axes))
            features = features.transpose(2, 3) if swapped else features
            yield features.flip([axis - 1 for axis in axes]) if axes else features
