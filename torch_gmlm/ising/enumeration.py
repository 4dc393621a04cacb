"""Exact sums over all states, for `field` (n, groups, p) and a dense `coupling` (groups, p, p).

The sites are split in two halves. The energy is then a term for each half plus a cross term that
all samples share, and the sum over 2^p states becomes one matrix product. All is in float64.
"""

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from torch_gmlm._support.checks import has_values
from torch_gmlm._support.errors import InputError
from torch_gmlm._support.precision import float64_device, in_float64, moved_like

MAX_SITES = 20

# exp(−300) and its square are still normal numbers in float64.
_SAFE_SPREAD = 300.0
_LEAST_LOG = -650.0
_CHUNK_ENTRIES = 2**22


def all_states(sites: int, like: Tensor) -> Tensor:
    """(2^sites, sites), in the dtype and on the device of `like`."""
    codes = torch.arange(2**sites, device=like.device).unsqueeze(1)
    return (codes >> torch.arange(sites, device=like.device) & 1).to(like.dtype)


class Enumeration:
    """The states of each half of the sites. Keep one to sum over them again and again."""

    def __init__(self, sites: int, device: torch.device) -> None:
        if sites > MAX_SITES:
            raise InputError(
                f"exact enumeration serves up to {MAX_SITES} sites, not {sites}; use method='gibbs'"
            )
        like = torch.empty(0, dtype=torch.float64, device=float64_device(device))
        self.heads, self.tails = all_states(sites // 2, like), all_states(sites - sites // 2, like)

    def moments(self, field: Tensor, coupling: Tensor, weights: Tensor) -> tuple[Tensor, ...]:
        """The log-partition (n, groups), E[x] (n, groups, p), and Σ weights × E[x xᵀ] over n."""
        halves = _Halves(field, coupling, self)
        log_sums, of_head, of_tail, of_both = halves.probabilities(weights.unsqueeze(1))

        def within(states: Tensor, probabilities: Tensor) -> Tensor:
            return states.mT * (weights @ probabilities).unsqueeze(1) @ states

        between = self.heads.mT @ of_both @ self.tails
        upper = torch.cat([within(self.heads, of_head), between], dim=2)
        lower = torch.cat([between.mT, within(self.tails, of_tail)], dim=2)
        first = torch.cat([of_head @ self.heads, of_tail @ self.tails], dim=2)
        return log_sums.mT, first.transpose(0, 1), torch.cat([upper, lower], dim=1)


class _Halves:
    def __init__(self, field: Tensor, coupling: Tensor, states: Enumeration | None = None) -> None:
        states = states or Enumeration(field.shape[-1], field.device)
        self.heads, self.tails = states.heads, states.tails
        field, coupling = in_float64(field).transpose(0, 1), in_float64(coupling)

        def energies(states: Tensor, part: slice) -> Tensor:
            own = (states @ coupling[:, part, part] * states).sum(-1)
            return field[..., part] @ states.mT + own.unsqueeze(1)

        head, tail = slice(self.heads.shape[1]), slice(self.heads.shape[1], None)
        self.head_energy = energies(self.heads, head)  # (groups, n, heads)
        self.tail_energy = energies(self.tails, tail)  # (groups, n, tails)
        # The field that each head puts on the sites of the tail: (groups, heads, sites).
        pull = self.heads @ (coupling[:, head, tail] + coupling[:, tail, head].mT)
        self.cross = pull @ self.tails.mT  # (groups, heads, tails)
        self._highest = pull.detach().relu().sum(-1, keepdim=True)
        # Sums of products of exponentials are safe if either factor has a moderate spread.
        self._is_safe = not has_values(pull) or bool(pull.abs().sum(-1).max() <= _SAFE_SPREAD)
        if not self._is_safe:
            self._share_tail_energy()

    def _share_tail_energy(self) -> None:
        """Move what all samples have in common into `cross`, which leaves the tails less spread."""
        shared = self.tail_energy.mean(1, keepdim=True)
        self.tail_energy = self.tail_energy - shared
        self._highest = self.cross.add_(shared).detach().amax(-1, keepdim=True)
        self._is_safe = bool((self.tail_energy.abs() <= _SAFE_SPREAD / 2).all())

    def head_log_weights(self) -> Tensor:
        """The log of the sum over all tails, for each head: (groups, n, heads)."""
        if not self._is_safe:
            chunks = self.tail_energy.split(self._chunk_size(), dim=1)
            return self.head_energy + torch.cat([_log_sum(c, self.cross) for c in chunks], dim=1)
        tail, shift = self._scaled_tails()
        logs = (tail @ (self.cross - self._highest).exp().mT).log()
        if not has_values(logs):  # a traced graph cannot take the other path, so show underflow
            logs = logs.where(logs > _LEAST_LOG, torch.nan)
        return self.head_energy + logs + shift

    def probabilities(self, weights: Tensor) -> tuple[Tensor, ...]:
        """The log-partition, and the probabilities of heads, of tails and of their pairs.

        Those of the pairs are summed over the samples with `weights`, which is (n, 1). This uses up
        `cross`.
        """
        if not self._is_safe:
            return self._probabilities_in_logs(weights)
        tail, shift = self._scaled_tails()
        # The floor is far below all that counts, and keeps exp and the products off slow paths.
        cross = self.cross.sub_(self._highest).clamp_(min=-_SAFE_SPREAD - 50).exp_()
        totals = tail @ cross.mT
        log_sums, of_head = _normalised(totals.log().add_(self.head_energy).add_(shift))
        shares = of_head / totals
        of_tail = (shares @ cross).mul_(tail)
        return log_sums, of_head, of_tail, cross.mul_(shares.mul_(weights).mT @ tail)

    def _probabilities_in_logs(self, weights: Tensor) -> tuple[Tensor, ...]:
        parts, of_both = [], torch.zeros_like(self.cross)
        for start in range(0, len(weights), size := self._chunk_size()):
            rows = slice(start, start + size)
            energy = self.head_energy[:, rows, :, None] + self.tail_energy[:, rows, None]
            log_sums, joint = _normalised(energy.add_(self.cross.unsqueeze(1)).flatten(2))
            of_both += (weights[rows].mT @ joint).view_as(of_both)
            parts.append((log_sums, joint.view_as(energy).sum(3), joint.view_as(energy).sum(2)))
        return *(torch.cat(part, dim=1) for part in zip(*parts, strict=True)), of_both

    def _scaled_tails(self) -> tuple[Tensor, Tensor]:
        """exp(tail_energy) over its peak, and the log of what a head's sum is divided by."""
        peak = self.tail_energy.detach().amax(dim=-1, keepdim=True)
        return (self.tail_energy - peak).exp(), peak + self._highest.mT

    def _chunk_size(self) -> int:
        return max(1, _CHUNK_ENTRIES // self.cross.numel())


def _normalised(log_weights: Tensor) -> tuple[Tensor, Tensor]:
    """The log of their sum, and the probabilities, which take the place of `log_weights`."""
    peak = log_weights.amax(dim=-1, keepdim=True)
    total = log_weights.sub_(peak).exp_().sum(-1, keepdim=True)
    return (total.log() + peak).squeeze(-1), log_weights.div_(total)


def _log_sum(tail_energy: Tensor, cross: Tensor) -> Tensor:
    def whole(tail_energy: Tensor, cross: Tensor) -> Tensor:
        return (tail_energy.unsqueeze(2) + cross.unsqueeze(1)).logsumexp(-1)

    if tail_energy.requires_grad:  # or autograd would keep every state of every sample
        return checkpoint(whole, tail_energy, cross, use_reentrant=False)
    return whole(tail_energy, cross)


def log_partition(field: Tensor, coupling: Tensor) -> Tensor:
    """log Σ_x exp(<x, field> + xᵀ coupling x): (n, groups), differentiable."""
    return moved_like(_Halves(field, coupling).head_log_weights().logsumexp(-1).mT, field)


@torch.no_grad()
def exact_moments(field: Tensor, coupling: Tensor) -> tuple[Tensor, Tensor]:
    """E[x] for each sample, (n, groups, p), and E[x xᵀ] averaged over samples, (groups, p, p)."""
    weights = in_float64(field.new_ones(len(field))) / len(field)
    _, first, second = Enumeration(field.shape[-1], field.device).moments(field, coupling, weights)
    return moved_like(first, field), moved_like(second, field)


@torch.no_grad()
def exact_sample(field: Tensor, coupling: Tensor, generator: torch.Generator | None) -> Tensor:
    """One draw for each sample and group: the head from its marginal, then the tail given it."""

    def draw(log_weights: Tensor) -> Tensor:
        weights = log_weights.softmax(-1).flatten(0, 1)
        if weights.device != field.device:  # the generator belongs to the field's device
            weights = weights.float().to(field.device)
        chosen = torch.multinomial(weights, 1, generator=generator).to(log_weights.device)
        return chosen.reshape(log_weights.shape[:2])

    def draw_states(chunk: Tensor) -> Tensor:
        halves = _Halves(chunk, coupling)
        head = draw(halves.head_log_weights())
        tail = draw(halves.tail_energy + halves.cross.take_along_dim(head.unsqueeze(-1), dim=1))
        return torch.cat([halves.heads[head], halves.tails[tail]], dim=-1).transpose(0, 1)

    chunks = field.split(_CHUNK_ENTRIES >> min(field.shape[-1], MAX_SITES) // 2)
    return moved_like(torch.cat([draw_states(chunk) for chunk in chunks]), field)
