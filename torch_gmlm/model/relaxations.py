"""The parameters that let a normal model's covariance depend on the class of the response."""

import torch
from torch import Tensor, nn

from torch_gmlm._support.precision import at_least_float32
from torch_gmlm.model.specification import Specification
from torch_gmlm.multilinear import symmetric_part
from torch_gmlm.solvers.covariance import Covariance, Kronecker, Spiked

_FIRST_SPIKE_SIZE = 0.1


class ClassCovariances(nn.Module):
    """A covariance for each class. With groups, their axis follows that of the classes.

    Attributes:
        f: the f of each class, of shape (classes, *f_shape). A sample has the nearest one's class.
        omegas: without `class_rank`, the factors of each class's Ω, of shape (classes, p_k, p_k).
        spikes, log_scales: with `class_rank`, class c has the common covariance times
            exp(log_scales[c]), plus the outer products of spikes[c], of shape (class_rank, *shape).
    """

    f: Tensor

    def __init__(self, spec: Specification, classes: int) -> None:
        super().__init__()
        indicators = torch.eye(classes, torch.Size(spec.f_shape).numel())
        self.register_buffer("f", indicators.view(classes, *spec.f_shape))
        sizes, stack = () if spec.class_rank else spec.shape, (classes, *spec.group_axis)
        self.omegas = nn.ParameterList(torch.eye(p).repeat(*stack, 1, 1) for p in sizes)
        if spec.class_rank:
            self.spikes = nn.Parameter(torch.stack([first_spikes(spec, spec.class_rank)] * classes))
            self.log_scales = nn.Parameter(torch.zeros(stack))

    def labels(self, f: Tensor) -> Tensor:
        return (f.flatten(1)[:, None] - self.f.flatten(1)).square().sum(-1).argmin(1)

    def forward(self, common: Covariance) -> Covariance:
        """A stack of shape (classes, groups)."""
        stack = len(self.f), -1
        if len(self.omegas):
            factors = [symmetric_part(at_least_float32(m)) for m in self.omegas]
            return Kronecker([m.reshape(*stack, *m.shape[-2:]) for m in factors])
        spikes = at_least_float32(self.spikes).flatten(self.log_scales.ndim + 1)
        scales = at_least_float32(self.log_scales).exp().reshape(stack)
        return Spiked(common, spikes.reshape(*stack, *spikes.shape[-2:]), scales)


def first_spikes(spec: Specification, rank: int) -> Tensor:
    """Small, but not zero, where the gradient would vanish."""
    spikes = torch.eye(rank, spec.sites).view(rank, *spec.shape)
    return _FIRST_SPIKE_SIZE * spikes.expand(*spec.group_axis, *spikes.shape).contiguous()
