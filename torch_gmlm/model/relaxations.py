"""The parameters that let a normal model's covariance depend on the class of the response."""

import torch
from torch import Tensor, nn

from torch_gmlm._support.precision import at_least_float32
from torch_gmlm.families.covariance import Covariance, Kronecker, Spiked
from torch_gmlm.model.specification import Specification
from torch_gmlm.multilinear import KroneckerSum, symmetric_part

_FIRST_SPIKE_SIZE = 0.1


class ClassCovariances(nn.Module):
    """A covariance for each class.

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
        sizes = () if spec.class_rank else spec.shape
        self.omegas = nn.ParameterList(torch.eye(p).repeat(classes, 1, 1) for p in sizes)
        if spec.class_rank:
            self.spikes = nn.Parameter(torch.stack([first_spikes(spec, spec.class_rank)] * classes))
            self.log_scales = nn.Parameter(torch.zeros(classes))

    def labels(self, f: Tensor) -> Tensor:
        return (f.flatten(1)[:, None] - self.f.flatten(1)).square().sum(-1).argmin(1)

    def forward(self, common: Covariance) -> Covariance:
        if len(self.omegas):
            factors = [symmetric_part(at_least_float32(m)) for m in self.omegas]
            return Kronecker(KroneckerSum.of(factors, None, len(self.f)))
        scales = at_least_float32(self.log_scales).exp()
        return Spiked(common, at_least_float32(self.spikes).flatten(2), scales)


def first_spikes(spec: Specification, rank: int) -> Tensor:
    """Small, but not zero, where the gradient would vanish."""
    return _FIRST_SPIKE_SIZE * torch.eye(rank, spec.sites).view(rank, *spec.shape)
