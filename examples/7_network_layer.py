"""
A layer in a network: does it save samples?
===========================================

A ``GMLM`` is a torch module, so it can be the first layer of a network. Here y depends on four
contrasts of a simulated 16 × 16 matrix, and not linearly. Does a network learn that from fewer
samples with such a layer than with a dense one of the same output?
"""

import matplotlib.pyplot as plt
import numpy as np
import torch
from scipy.stats import sem
from torch import nn

from torch_gmlm import GMLM, bases

torch.manual_seed(0)
rows, columns = torch.linalg.qr(torch.randn(2, 16, 2)).Q


def draw(count):
    x = torch.randn(count, 16, 16)
    a, b, c, d = (rows.T @ x @ columns).flatten(1).T
    return x, a + torch.tanh(2 * d) + 0.5 * b * c + 0.3 * torch.randn(count)


# %%
# ``initialize`` starts the layer from the data, and ``as_layer`` freezes the parameters that the
# reduction does not use. That leaves 64 to train, where the dense layer has 1,028.


def gmlm_layer(x, y):
    f = bases.Polynomial((2, 2))(y / y.std())
    return nn.Sequential(GMLM((16, 16), (2, 2)).initialize(x, f).as_layer(), nn.Flatten())


def dense_layer(x, y):
    return nn.Sequential(nn.Flatten(), nn.Linear(256, 4))


# %%
# Both networks have the same head. Each is scored at the step at which it did best on a fifth of
# its samples, which it does not train on.

test_x, test_y = draw(2000)


def r_squared(first_layer, x, y):
    cut = len(x) * 4 // 5
    head = nn.Linear(4, 32), nn.ReLU(), nn.Linear(32, 1), nn.Flatten(0)
    network = nn.Sequential(first_layer(x[:cut], y[:cut]), *head)
    optimizer, errors = torch.optim.AdamW(network.parameters(), lr=0.01, weight_decay=0.1), []
    for step in range(200):
        optimizer.zero_grad()
        nn.functional.mse_loss(network(x[:cut]), y[:cut]).backward()
        optimizer.step()
        if step % 5 == 0:
            with torch.no_grad():
                held_out = (x[cut:], y[cut:]), (test_x, test_y)
                errors.append([nn.functional.mse_loss(network(a), b) for a, b in held_out])
    return float(1 - min(errors)[1] / test_y.var())


sizes = [125, 250, 500, 1000]
samples = [[draw(size) for _ in range(4)] for size in sizes]
_, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
for name, layer in {"GMLM layer": gmlm_layer, "dense layer": dense_layer}.items():
    scores = [[r_squared(layer, x, y) for x, y in draws] for draws in samples]
    ax.errorbar(sizes, np.mean(scores, 1), sem(scores, 1), marker="o", capsize=3, label=name)
ax.set(xlabel="samples", ylabel="R², with its standard error over four draws", xticks=sizes)
ax.legend()
plt.show()

# %%
# The simulation suits the layer, since each contrast is a pattern of rows times a pattern of
# columns. The layer cannot learn a contrast that is far from that form.
