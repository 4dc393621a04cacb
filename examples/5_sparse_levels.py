"""
Sparse levels: which sensors are needed?
========================================

Of 20 simulated sensors, each read 8 times, only the first three respond to y. ``GroupLasso`` sets
whole sensors to zero. Does it find the three, and does dropping the others help to predict? The
baselines are the same model without a penalty, and the lasso on all 160 readings.
"""

import matplotlib.pyplot as plt
import numpy as np
import torch
from scipy.stats import sem
from sklearn.linear_model import LassoCV

from torch_gmlm import GMLM, BayesRule, fit, penalties

torch.manual_seed(0)
effect = torch.outer((torch.arange(20) < 3).float(), torch.linspace(0, torch.pi, 8).sin()) / 2


def draw(count):
    y = torch.randn(count)
    return y[:, None, None] * effect + torch.randn(count, 20, 8), y


x, y = draw(80)
test_x, test_y = draw(2000)

# %%
# We fit 60 samples with each weight of the penalty, and the other 20 choose the weight.
# ``BayesRule`` turns a fitted model into predictions.


def fitted(weight, count):
    model, f = GMLM((20, 8), (1, 1)).requires_grad_(False), y[:count, None, None]
    fit(model, x[:count], f, penalty=penalties.GroupLasso(weight, mode=0), restarts=0)
    return BayesRule(model, f, values=y[:count])


weights = np.linspace(0, 0.6, 9)
path = [fitted(weight, 60) for weight in weights]
chosen = weights[np.argmin([(rule(x[60:]) - y[60:]).square().mean() for rule in path])]
sparse = fitted(chosen, 80)
print("sensors kept:", sparse.model.betas[0].any(1).nonzero().flatten().tolist())

# %%
# All three methods now learn from the 80 samples, and are tested on the same 2,000 new ones.

lasso = LassoCV(cv=4, eps=0.03).fit(x.flatten(1).double(), y.double())
predictions = {
    "lasso": lasso.predict(test_x.flatten(1).double()),
    "GMLM": fitted(0, 80)(test_x).numpy(),
    "GMLM with\nGroupLasso": sparse(test_x).numpy(),
}

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), width_ratios=[3, 2], layout="constrained")
norms = torch.stack([rule.model.reduction_matrix().view(20, 8).norm(dim=1) for rule in path])
left.plot(weights, norms[:, :3], color="C0", label=["sensors that respond", None, None])
left.plot(weights, norms[:, 3:], color="silver", label=["the others"] + 16 * [None])
left.axvline(chosen, color="black", linestyle=":", label="chosen weight")
left.set(xlabel="weight of the penalty", ylabel="norm of each sensor's part of B")
left.legend()
for name, predicted in predictions.items():
    errors = (predicted - test_y.numpy()) ** 2
    right.errorbar(errors.mean(), name, xerr=1.96 * sem(errors), marker="o", capsize=3, color="C0")
right.margins(y=0.25)
right.set(xlabel="squared error, with 95% intervals")
plt.show()

# %%
# The penalty finds the three sensors. It predicts about as well as the plain GMLM does with all 20.
