"""Expected values from dense formulas and plain enumeration. Nothing here uses the package."""

import functools
import itertools

import torch


def dense(factors):
    return functools.reduce(torch.kron, [m.detach().contiguous() for m in factors])


def symmetric(*shape, scale=1.0):
    m = torch.randn(*shape, shape[-1], dtype=torch.float64) * scale
    return (m + m.mT) / 2


def positive_definite(size):
    m = torch.randn(size, 2 * size, dtype=torch.float64)
    return m @ m.T / size + 0.2 * torch.eye(size)


def binary_states(sites):
    return torch.tensor(list(itertools.product((0.0, 1.0), repeat=sites)), dtype=torch.float64)


def ising_log_weights(field, coupling):
    states = binary_states(len(coupling))
    return states @ field.flatten().double() + (states @ coupling.double() * states).sum(1)


def enumerated_moments(field, coupling):
    states = binary_states(len(coupling))
    probabilities = ising_log_weights(field, coupling).softmax(0)
    return probabilities @ states, states.T @ (probabilities[:, None] * states)


def state_numbers(x):
    """Each sample's row in `binary_states`."""
    flat = x.flatten(1).long()
    return (flat << torch.arange(flat.shape[1] - 1, -1, -1)).sum(1)


def with_factors(model, betas, omegas):
    with torch.no_grad():
        for parameter, value in zip([*model.betas, *model.omegas], [*betas, *omegas], strict=True):
            parameter.copy_(value)
    return model


def randomised(model, scale=0.6):
    with torch.no_grad():
        for parameter in model.parameters():
            parameter.normal_(std=scale)
        if model.family == "normal":
            for omega in model.omegas:
                omega.copy_(omega @ omega.mT + 0.5 * torch.eye(omega.shape[-1]))
    return model.project_()
