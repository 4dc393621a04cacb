"""How often the asymptotic confidence intervals hold the truth."""

import torch

from torch_gmlm.fitting import fit
from torch_gmlm.inference import infer
from torch_gmlm.multilinear import kron
from torch_gmlm.studies.settings import SETTINGS


def coverage(name: str, n: int, seed: int, level: float = 0.95) -> dict[str, float]:
    """The share of B's and of Ω's entries that are covered, in one simulated sample.

    An entry with a zero in two of its factors is left out. There the estimate's error is a product
    of two small errors, so no first-order theory describes it, and its interval is far too wide.
    """
    setting = SETTINGS[name]
    x, y = setting.draw(n, torch.Generator().manual_seed(seed))
    model, f = setting.new_model(), setting.basis(y)
    fit(model, x, f)
    inference = infer(model, x, f)
    shares = {}
    for label, factors in (("B", setting.betas), ("Omega", setting.omegas)):
        low, high = getattr(inference, label)[:].confidence_interval(level)
        covered = ((low <= kron(factors)) & (kron(factors) <= high)).double()
        regular = kron([1.0 + (m == 0) for m in factors]) <= 2
        shares[label] = float(covered[regular].mean())
        shares[f"{label}, all entries"] = float(covered.mean())
    return shares
