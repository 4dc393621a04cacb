"""The arguments of a GMLM, checked."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import torch
from torch import Tensor

from torch_gmlm._support import checks
from torch_gmlm._support.errors import InputError, check_choice
from torch_gmlm.families import FAMILIES, Family
from torch_gmlm.manifolds import Band, Euclidean, Manifold, Symmetric, Toeplitz
from torch_gmlm.manifolds.kronecker import check_product
from torch_gmlm.model import support
from torch_gmlm.model.plain_arguments import arguments_from_data as arguments_from_data
from torch_gmlm.solvers.factors import Constraints

Manifolds = Manifold | Sequence[Manifold] | None
Terms = int | tuple[int | None, int | None] | None

_RELAXATIONS = ("basis_size", "covariance_rank", "classes", "class_rank", "pair_terms")
_FLAGS = ("intercept", "center_f", "self_interaction")


@dataclass(frozen=True, eq=False)
class Specification:
    """All that defines a model but for its values. See `GMLM` for the meaning of each field."""

    shape: tuple[int, ...]
    reduced_shape: tuple[int, ...]
    family: str
    groups: int | None
    terms: tuple[int | None, int | None]
    beta_manifolds: tuple[Manifold, ...]
    omega_manifolds: tuple[Manifold, ...]
    intercept: bool
    center_f: bool
    self_interaction: bool
    interaction_mask: Tensor | None
    # Defaults, because the pickles of earlier releases lack these fields.
    basis_size: int | None = None
    covariance_rank: int | None = None
    classes: int | None = None
    class_rank: int | None = None
    pair_terms: int | None = None
    pair_manifolds: tuple[Manifold, ...] = ()
    covariates: int | None = None

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Specification":
        """From a mapping that has all the arguments of `GMLM`, unchecked."""
        given = {field.name: arguments[field.name] for field in fields(cls)}
        sizes, reduced = (checks.as_shape(name, given[name]) for name in ("shape", "reduced_shape"))
        if len(sizes) != len(reduced):
            raise InputError(
                f"shape {sizes} has {len(sizes)} modes, but reduced_shape {reduced} has "
                f"{len(reduced)}; use size 1 for a mode that f does not vary along"
            )
        check_choice("family", given["family"], FAMILIES)
        counts = [
            name for name in ("groups", "covariates", *_RELAXATIONS) if given[name] is not None
        ]
        given |= {name: checks.check_count(name, given[name]) for name in counts}
        given |= {name: bool(given[name]) for name in _FLAGS}
        for name, needed in (("class_rank", "classes"), ("pair_manifolds", "pair_terms")):
            if given[name] and not given[needed]:
                raise InputError(f"{name} needs {needed}")
        for name, default, columns in (
            ("beta_manifolds", Euclidean(), reduced),
            ("omega_manifolds", FAMILIES[given["family"]].default_omega_manifold, sizes),
            ("pair_manifolds", Euclidean(), sizes),
        ):
            is_used = name != "pair_manifolds" or given["pair_terms"]
            given[name] = (
                _one_per_mode(name, given[name], default, sizes, columns) if is_used else ()
            )
        given["interaction_mask"] = _checked_mask(given["interaction_mask"], math.prod(sizes))
        given |= {"shape": sizes, "reduced_shape": reduced, "terms": _term_counts(given["terms"])}
        return cls(**given)

    def __post_init__(self) -> None:
        for kind in self.kinds:
            self.require(kind)
        if self.interaction_mask is not None or not self.self_interaction:
            self.require("interaction_mask")
        if (self.terms[1] or 1) > 1 and self.sites > (most := self.family_type.most_sites_of_sum):
            raise InputError(
                f"a {self.family} Ω of several terms serves up to {most} entries, not "
                f"{self.sites}; terms=({self.terms[0]}, None) keeps the sum for B alone"
            )

    def require(self, option: str) -> None:
        """Raise, with the reason, unless the model supports this row of `support.OPTIONS`."""
        support.require(option, self.family, self.kinds)

    @property
    def kinds(self) -> list[str]:
        present = vars(self) | {"terms": any(terms and terms > 1 for terms in self.terms)}
        return [kind for kind in support.KINDS if present.get(kind)]

    @property
    def family_type(self) -> type[Family]:
        return FAMILIES[self.family]

    @property
    def has_closed_form(self) -> bool:
        return self.family_type.is_gaussian and bool(self.relaxations)

    @property
    def relaxations(self) -> dict[str, int]:
        """The arguments that go beyond the paper's model, where they are given."""
        return {name: size for name in _RELAXATIONS if (size := getattr(self, name))}

    @property
    def f_shape(self) -> tuple[int, ...]:
        return (self.basis_size,) if self.basis_size else self.reduced_shape

    @property
    def sites(self) -> int:
        return math.prod(self.shape)

    @property
    def group_axis(self) -> tuple[int, ...]:
        return (self.groups,) if self.groups else ()

    @property
    def constraints(self) -> Constraints:
        return Constraints(self.beta_manifolds, self.omega_manifolds)

    @property
    def projects_by_factorising(self) -> bool:
        """Whether a projection does more than copy and average entries."""
        chosen = (*self.beta_manifolds, *self.omega_manifolds, *self.pair_manifolds)
        return any(type(m) not in (Euclidean, Symmetric, Band, Toeplitz) for m in chosen)

    def kept_interactions(self) -> Tensor:
        """(p, p) booleans: the entries of an Ising model's Ω that take part."""
        kept = torch.eye(self.sites, dtype=torch.bool).logical_not() | self.self_interaction
        return kept if self.interaction_mask is None else kept & self.interaction_mask

    def arguments(self, **changes: Any) -> dict[str, Any]:
        """Keywords that make a `GMLM` like this one."""
        later = (*_RELAXATIONS, "pair_manifolds", "covariates")
        return {name: v for name, v in vars(self).items() if name not in later or v} | changes

    def describe(self) -> str:
        """The arguments as they would be typed, without those left at their defaults."""
        parts = [f"shape={self.shape}, reduced_shape={self.reduced_shape}, family={self.family!r}"]
        if self.groups:
            parts.append(f"groups={self.groups}")
        if self.covariates:
            parts.append(f"covariates={self.covariates}")
        if any(self.terms):
            parts.append(f"terms={self.terms}")
        for name in [name for name in self.arguments() if name.endswith("_manifolds")]:
            chosen = [repr(manifold) for manifold in getattr(self, name)]
            parts.append(
                f"{name}={chosen[0] if len(set(chosen)) == 1 else list(getattr(self, name))}"
            )
        parts += [f"{name}=False" for name in _FLAGS if not getattr(self, name)]
        if self.interaction_mask is not None:
            parts.append(f"interaction_mask=<{int(self.interaction_mask.sum())} entries kept>")
        return ", ".join(parts + [f"{name}={size}" for name, size in self.relaxations.items()])


def _term_counts(terms: Terms) -> tuple[int | None, int | None]:
    pair = tuple(terms) if isinstance(terms, tuple | list) else (terms, terms)
    if len(pair) != 2:
        raise InputError(f"terms is {terms!r}, but must be one count, or one for B and one for Ω")
    first, second = (None if n is None else checks.check_count("terms", n) for n in pair)
    return first, second


def _one_per_mode(
    name: str, given: Manifolds, default: Manifold, rows: Sequence[int], columns: Sequence[int]
) -> tuple[Manifold, ...]:
    chosen = tuple(given) if isinstance(given, list | tuple) else (given or default,) * len(rows)
    if len(chosen) != len(rows):
        raise InputError(f"{name} has {len(chosen)} entries, but the model has {len(rows)} modes")
    for mode, manifold in enumerate(chosen):
        if not isinstance(manifold, Manifold):
            raise InputError(
                f"{name}[{mode}] is {manifold!r}, but must be an instance of a Manifold, "
                "such as manifolds.Band(1)"
            )
        try:
            manifold.dim((rows[mode], columns[mode]))
        except InputError as error:
            raise InputError(f"{name}[{mode}]: {error}") from None
    check_product(chosen, stacklevel=5)  # type: ignore[arg-type]
    return chosen  # type: ignore[return-value]


def _checked_mask(mask: checks.Array | None, sites: int) -> Tensor | None:
    if mask is None:
        return None
    flags = checks.as_tensor("interaction_mask", mask).cpu() != 0
    if flags.shape != (sites, sites):
        raise InputError(
            f"interaction_mask has shape {tuple(flags.shape)}, but must be ({sites}, {sites}): "
            "one entry for each pair of sites"
        )
    if not torch.equal(flags, flags.mT):
        raise InputError("interaction_mask is not symmetric")
    return flags
