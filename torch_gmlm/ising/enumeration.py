"""Exact sums over all states, for `field` (n, groups, p) and a dense `coupling` (groups, p, p).

The sites are split in two halves. The energy is then a term for each half plus a cross term that
all samples share, and the sum over 2^p states becomes one matrix product. All is in float64.
"""

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from torch_gmlm._support.errors import InputError

MAX_SITES = 20

# exp(−300) and its square are still normal numbers in float64.
_SAFE_SPREAD = 300.0
_CHUNK_ENTRIES = 2**22


def all_states(sites: int, like: Tensor) -> Tensor:
    """(2^sites, sites), in the dtype and on the device of `like`."""
    codes = torch.arange(2**sites, device=like.device).unsqueeze(1)
    return (codes >> torch.arange(sites, device=like.device) & 1).to(like.dtype)


class _Halves:
    def __init__(self, field: Tensor, coupling: Tensor) -> None:
        sites = field.shape[-1]
        if sites > MAX_SITES:
            raise InputError(
                f"exact enumeration serves up to {MAX_SITES} sites, not {sites}; use method='gibbs'"
            )
        field, coupling = field.double().transpose(0, 1), coupling.double()

        def energies(states: Tensor, part: slice) -> Tensor:
            own = (states @ coupling[:, part, part] * states).sum(-1)
            return field[..., part] @ states.mT + own.unsqueeze(1)

        head, tail = slice(sites // 2), slice(sites // 2, None)
        self.heads = all_states(sites // 2, field)
        self.tails = all_states(sites - sites // 2, field)
        self.head_energy = energies(self.heads, head)  # (groups, n, heads)
        self.tail_energy = energies(self.tails, tail)  # (groups, n, tails)
        between = coupling[:, head, tail] + coupling[:, tail, head].mT
        self.cross = self.heads @ between @ self.tails.mT  # (groups, heads, tails)

    def head_log_weights(self) -> Tensor:
        """The log of the sum over all tails, for each head: (groups, n, heads)."""
        lowest, highest = self.cross.detach().aminmax(dim=-1, keepdim=True)
        if not self.cross.is_meta and (highest - lowest).max() > _SAFE_SPREAD:
            chunks = self.tail_energy.split(max(1, _CHUNK_ENTRIES // self.cross.numel()), dim=1)
            sums = [checkpoint(_log_sum, c, self.cross, use_reentrant=False) for c in chunks]
            return self.head_energy + torch.cat(sums, dim=1)
        peak = self.tail_energy.detach().amax(dim=-1, keepdim=True)
        total = (self.tail_energy - peak).exp() @ (self.cross - highest).exp().mT
        return self.head_energy + total.log() + peak + highest.mT


def _log_sum(tail_energy: Tensor, cross: Tensor) -> Tensor:
    return (tail_energy.unsqueeze(2) + cross.unsqueeze(1)).logsumexp(-1)


def log_partition(field: Tensor, coupling: Tensor) -> Tensor:
    """log Σ_x exp(<x, field> + xᵀ coupling x): (n, groups), differentiable."""
    return _Halves(field, coupling).head_log_weights().logsumexp(-1).mT.to(field.dtype)


def exact_moments(field: Tensor, coupling: Tensor) -> tuple[Tensor, Tensor]:
    """E[x] for each sample, (n, groups, p), and E[x xᵀ] averaged over samples, (groups, p, p).

    They are the log-partition's gradients.
    """
    with torch.inference_mode(False), torch.enable_grad():
        inputs = [t.detach().double().clone().requires_grad_() for t in (field, coupling)]
        first, second = torch.autograd.grad(log_partition(*inputs).sum(), inputs)
    return first.to(field.dtype), (second / len(field)).to(field.dtype)


@torch.no_grad()
def exact_sample(field: Tensor, coupling: Tensor, generator: torch.Generator | None) -> Tensor:
    """One draw for each sample and group: the head from its marginal, then the tail given it."""

    def draw(log_weights: Tensor) -> Tensor:
        chosen = torch.multinomial(log_weights.softmax(-1).flatten(0, 1), 1, generator=generator)
        return chosen.reshape(log_weights.shape[:2])

    def draw_states(chunk: Tensor) -> Tensor:
        halves = _Halves(chunk, coupling)
        head = draw(halves.head_log_weights())
        tail = draw(halves.tail_energy + halves.cross.take_along_dim(head.unsqueeze(-1), dim=1))
        return torch.cat([halves.heads[head], halves.tails[tail]], dim=-1).transpose(0, 1)

    chunks = field.split(_CHUNK_ENTRIES >> min(field.shape[-1], MAX_SITES) // 2)
    return torch.cat([draw_states(chunk) for chunk in chunks]).to(field.dtype)
