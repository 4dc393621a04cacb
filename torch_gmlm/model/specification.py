"""The arguments of a GMLM, checked, and their form as plain data in a file."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torch_gmlm import manifolds
from torch_gmlm._support import checks
from torch_gmlm._support.errors import InputError, check_choice
from torch_gmlm.families import FAMILIES
from torch_gmlm.manifolds import Band, Euclidean, Manifold, Symmetric, Toeplitz
from torch_gmlm.manifolds.kronecker import check_product
from torch_gmlm.solvers.factors import Constraints

Manifolds = Manifold | Sequence[Manifold] | None
Terms = int | tuple[int | None, int | None] | None

# A normal Ω that is a sum has no factored determinant, so it is the one case with a p × p matrix.
MAX_SITES_OF_NORMAL_SUM = 2048

_RELAXATIONS = ("basis_size", "covariance_rank", "classes", "class_rank", "pair_terms")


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

    @classmethod
    def of(
        cls,
        shape: int | Sequence[int],
        reduced_shape: int | Sequence[int],
        family: str,
        groups: int | None,
        terms: Terms,
        beta_manifolds: Manifolds,
        omega_manifolds: Manifolds,
        intercept: bool,
        center_f: bool,
        self_interaction: bool,
        interaction_mask: checks.Array | None,
        pair_terms: int | None = None,
        pair_manifolds: Manifolds = None,
        **relaxations: int | None,
    ) -> "Specification":
        sizes, reduced = (
            checks.as_shape("shape", shape),
            checks.as_shape("reduced_shape", reduced_shape),
        )
        if len(sizes) != len(reduced):
            raise InputError(
                f"shape {sizes} has {len(sizes)} modes, but reduced_shape {reduced} has "
                f"{len(reduced)}; use size 1 for a mode that f does not vary along"
            )
        check_choice("family", family, FAMILIES)
        if family != "ising" and (interaction_mask is not None or not self_interaction):
            raise InputError("interaction_mask and self_interaction apply to the Ising family only")
        beta_terms, omega_terms = _term_counts(terms)
        if family == "normal" and (omega_terms or 1) > 1:
            _check_normal_sum(math.prod(sizes), beta_terms)
        if pair_terms is not None and (family != "ising" or groups or interaction_mask is not None):
            raise InputError(
                "pair_terms needs the Ising family, with no groups or interaction_mask"
            )
        if pair_manifolds and pair_terms is None:
            raise InputError("pair_manifolds needs pair_terms, the number of Kronecker products")
        is_plain = family == "normal" and not (groups or beta_terms or omega_terms)
        is_plain = is_plain and bool(intercept and center_f)
        return cls(
            shape=sizes,
            reduced_shape=reduced,
            family=family,
            groups=None if groups is None else checks.check_count("groups", groups),
            terms=(beta_terms, omega_terms),
            beta_manifolds=_one_per_mode(
                "beta_manifolds", beta_manifolds, Euclidean(), sizes, reduced
            ),
            omega_manifolds=_one_per_mode(
                "omega_manifolds",
                omega_manifolds,
                FAMILIES[family].default_omega_manifold,
                sizes,
                sizes,
            ),
            intercept=bool(intercept),
            center_f=bool(center_f),
            self_interaction=bool(self_interaction),
            interaction_mask=_checked_mask(interaction_mask, math.prod(sizes)),
            pair_terms=None if pair_terms is None else checks.check_count("pair_terms", pair_terms),
            pair_manifolds=_one_per_mode(
                "pair_manifolds", pair_manifolds, Euclidean(), sizes, sizes
            )
            if pair_terms
            else (),
            **_checked_relaxations(relaxations, is_plain),
        )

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
        later = (*_RELAXATIONS, "pair_manifolds")
        return {name: v for name, v in vars(self).items() if name not in later or v} | changes

    def describe(self) -> str:
        """The arguments as they would be typed, without those left at their defaults."""
        parts = [f"shape={self.shape}, reduced_shape={self.reduced_shape}, family={self.family!r}"]
        if self.groups:
            parts.append(f"groups={self.groups}")
        if any(self.terms):
            parts.append(f"terms={self.terms}")
        for name in self._manifold_names:
            chosen = [repr(manifold) for manifold in getattr(self, name)]
            parts.append(
                f"{name}={chosen[0] if len(set(chosen)) == 1 else list(getattr(self, name))}"
            )
        flags = ("intercept", "center_f", "self_interaction")
        parts += [f"{name}=False" for name in flags if not getattr(self, name)]
        if self.interaction_mask is not None:
            parts.append(f"interaction_mask=<{int(self.interaction_mask.sum())} entries kept>")
        return ", ".join(parts + [f"{name}={size}" for name, size in self.relaxations.items()])

    def to_data(self) -> dict[str, Any]:
        chosen = {name: getattr(self, name) for name in self._manifold_names}
        return self.arguments(**{name: [*map(_manifold_to_data, chosen[name])] for name in chosen})

    @property
    def _manifold_names(self) -> tuple[str, ...]:
        return ("beta_manifolds", "omega_manifolds", "pair_manifolds")[
            : 3 if self.pair_terms else 2
        ]


def arguments_from_data(data: dict[str, Any], **own_manifolds: Manifolds) -> dict[str, Any]:
    """Undo `to_data`. Manifolds that users wrote are not in the file, so the caller gives them."""
    return data | {
        key: given or [_manifold_from_data(key, entry) for entry in data[key]]
        for key, given in own_manifolds.items()
        if key in data
    }


def _manifold_to_data(manifold: Any) -> dict[str, Any]:
    name = type(manifold).__name__
    if getattr(manifolds, name, None) is not type(manifold):
        return {"name": name, "arguments": None}
    return {"name": name, "arguments": dataclasses.asdict(manifold)}


def _manifold_from_data(key: str, entry: dict[str, Any]) -> Manifold:
    if entry["arguments"] is None or entry["name"] not in manifolds.__all__:
        raise InputError(
            f"the model uses the manifold {entry['name']}, which is not part of torch-gmlm; "
            f"pass it with GMLM.load(path, {key}=...)"
        )
    return getattr(manifolds, entry["name"])(**entry["arguments"])


def _term_counts(terms: Terms) -> tuple[int | None, int | None]:
    pair = tuple(terms) if isinstance(terms, tuple | list) else (terms, terms)
    if len(pair) != 2:
        raise InputError(f"terms is {terms!r}, but must be one count, or one for B and one for Ω")
    first, second = (None if n is None else checks.check_count("terms", n) for n in pair)
    return first, second


def _checked_relaxations(sizes: dict[str, int | None], is_plain: bool) -> dict[str, int]:
    given = {name: checks.check_count(name, n) for name, n in sizes.items() if n is not None}
    if given and not is_plain:
        raise InputError(
            f"{next(iter(given))} needs the normal family, which also serves for zeros and ones, "
            "with groups, terms, intercept and center_f left at their defaults"
        )
    if "class_rank" in given and "classes" not in given:
        raise InputError("class_rank needs classes, the number of distinct values of f")
    return given


def _check_normal_sum(sites: int, beta_terms: int | None) -> None:
    if sites > MAX_SITES_OF_NORMAL_SUM:
        raise InputError(
            f"a normal Ω of several terms serves up to {MAX_SITES_OF_NORMAL_SUM} entries, not "
            f"{sites}; terms=({beta_terms}, None) keeps the sum for B alone"
        )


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
