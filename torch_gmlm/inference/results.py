"""Standard errors, information criteria and the summary of a fitted model."""

import math
from dataclasses import dataclass

import numpy as np
import torch

from torch_gmlm._support.checks import Array
from torch_gmlm._support.errors import InputError
from torch_gmlm.inference.covariance import KroneckerEstimate, Spectrum
from torch_gmlm.inference.ising import ising_information
from torch_gmlm.inference.normal import normal_information
from torch_gmlm.model import GMLM
from torch_gmlm.model.initialization import fixed_generator

_WIDTH = 86


class Summary(str):
    """Text that a notebook or a prompt shows as it is."""

    def __repr__(self) -> str:
        return str(self)


@dataclass(frozen=True)
class Inference:
    """The standard errors and information criteria of a fitted model, as `infer` returns them.

    Attributes:
        model: the model that was given to `infer`.
        n: the number of samples.
        rank: the rank of the Fisher information, which is the number of parameters that the data
            determine.
        log_likelihood: the sum over the samples.
        log_likelihood_error: its Monte Carlo standard error. It is zero except for an Ising model
            of more than 20 sites.
        B: the estimate of B, of shape (p, q). Index it like a matrix to get `Entries`, which hold
            estimates, standard errors and intervals. Rows and columns count the entries of x and f
            in row-major order.
        Omega: the same for Ω, of shape (p, p).
    """

    model: GMLM
    n: int
    rank: int
    log_likelihood: float
    log_likelihood_error: float
    B: KroneckerEstimate
    Omega: KroneckerEstimate

    @property
    def aic(self) -> float:
        """Akaike's information criterion, 2 rank − 2 log_likelihood. Lower is better."""
        return 2 * self.rank - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, log(n) rank − 2 log_likelihood. Lower is better."""
        return math.log(self.n) * self.rank - 2 * self.log_likelihood

    def summary(self, level: float = 0.95, max_rows: int = 40) -> Summary:
        """Tabulate the fit's figures, and the entries of B and Ω with their tests and intervals.

        Args:
            level: the coverage of the confidence intervals, between 0 and 1.
            max_rows: how many entries to list of B, and how many of Ω's upper triangle.

        Returns:
            The table, as a string that a notebook or a prompt shows without quotes.
        """
        spec = self.model.spec
        error = f" ± {self.log_likelihood_error:.2g}" if self.log_likelihood_error else ""
        facts = [
            ("Family:", spec.family, "No. observations:", self.n),
            ("Shape:", spec.shape, "Parameters (rank):", self.rank),
            (
                "Reduced shape:",
                spec.reduced_shape,
                "Log-likelihood:",
                f"{self.log_likelihood:.2f}{error}",
            ),
            ("Intercept:", "yes" if spec.intercept else "no", "AIC:", f"{self.aic:.2f}"),
            ("Covariance type:", "asymptotic", "BIC:", f"{self.bic:.2f}"),
        ]
        lines = ["GMLM Results".center(_WIDTH).rstrip(), "=" * _WIDTH]
        lines += [f"{a:<18}{b!s:>22}      {c:<19}{d!s:>21}" for a, b, c, d in facts]
        sites, columns = self.B.shape
        of_b = [divmod(k, columns) for k in range(min(max_rows, sites * columns))]
        upper = ((i, j) for i in range(sites) for j in range(i, sites))
        of_omega = [pair for _, pair in zip(range(max_rows), upper, strict=False)]
        lines += _table("B", self.B, of_b, sites * columns, level)
        lines += _table("Omega", self.Omega, of_omega, sites * (sites + 1) // 2, level)
        lines += ["=" * _WIDTH, "Rows and columns count the entries of x and f in row-major order."]
        return Summary("\n".join(lines))


def _table(
    name: str, matrix: KroneckerEstimate, shown: list[tuple[int, int]], total: int, level: float
) -> list[str]:
    entries = matrix[[i for i, _ in shown], [j for _, j in shown]]
    ends = f"[{(1 - level) / 2:.3f}", f"{(1 + level) / 2:.3f}]"
    heading = f"{'':<16}{'coef':>12}{'std err':>12}{'z':>11}{'P>|z|':>9}{ends[0]:>13}{ends[1]:>13}"
    lines = ["=" * _WIDTH, heading, "-" * _WIDTH]
    columns = (entries.estimate, entries.standard_error, *entries.confidence_interval(level))
    for (i, j), value, error, low, high in zip(shown, *(c.tolist() for c in columns), strict=True):
        line = f"{f'{name}[{i}, {j}]':<16}{value + 0.0:>12.4g}"
        if np.isnan(error) or error == 0:
            line += "    fixed by the manifold" if error == 0 else "    not estimable"
        else:
            z = value / error
            p_value = math.erfc(abs(z) / 2**0.5)
            line += f"{error:>12.3g}{z:>11.3f}{p_value:>9.3f}{low:>13.4g}{high:>13.4g}"
        lines.append(line)
    return [*lines, f"… and {total - len(shown):,} more"] if total > len(shown) else lines


@torch.no_grad()
def infer(model: GMLM, x: Array, f: Array, generator: torch.Generator | None = None) -> Inference:
    """Compute asymptotic standard errors, AIC and BIC for a maximum-likelihood fit.

    The results are conditional on f, and ignore the bias that shrinkage or a penalty brings.

    Args:
        model: a `GMLM` that was fitted to this sample. It must have no groups, and no sums of
            Kronecker products. It is not changed.
        x: the samples, of shape (n, *shape).
        f: the basis values of their responses, of shape (n, *reduced_shape).
        generator: the source of the draws for an Ising model that is too large for exact sums. By
            default a fixed seed is used, so the results are repeatable.

    Returns:
        An `Inference`.

    Example:
        >>> import torch
        >>> from torch_gmlm import GMLM, fit, inference
        >>> f, x = torch.randn(500, 1, 1), torch.randn(500, 2, 3)
        >>> x[:, :1, :1] += f
        >>> model = GMLM((2, 3), (1, 1))
        >>> _ = fit(model, x, f)
        >>> low, high = inference.infer(model, x, f).B[0, 0].confidence_interval(0.99)
        >>> bool(0 < low < 1 < high)
        True
    """
    if model.spec.groups:
        raise InputError("groups are separate models: use infer(model.group(g), x[:, g], f)")
    if any(terms and terms > 1 for terms in model.spec.terms):
        raise InputError("the asymptotic theory does not cover sums of Kronecker products")
    exact = model.like(terms=None).double().requires_grad_(False)
    shapes = exact.state_dict()
    exact.load_state_dict({k: v.reshape(shapes[k].shape) for k, v in model.state_dict().items()})
    x, f = exact.project_().checked_sample(x, f)
    generator = generator or fixed_generator(x.device)
    if model.family == "normal":
        information = normal_information(exact, f)
    else:
        information = ising_information(exact, f, generator)

    spectrum, remainders = Spectrum(information.matrix), information.remainders
    values, errors = exact.log_prob(x, f, return_error=True, generator=generator)
    # Samples with the same f share one estimate of the partition function, and so its error.
    _, sharing = f.flatten(1).unique(dim=0, return_inverse=True)
    first_omega = sum(map(len, information.beta_bases))
    return Inference(
        model=model,
        n=len(x),
        rank=spectrum.rank + information.profiled + sum(r.dim for r in remainders.values()),
        log_likelihood=float(values.sum()),
        log_likelihood_error=float(sharing.bincount(errors).norm()),
        B=KroneckerEstimate(list(exact.betas), information.beta_bases, 0, spectrum, {}),
        Omega=KroneckerEstimate(
            list(exact.omegas), information.omega_bases, first_omega, spectrum, remainders
        ),
    )
