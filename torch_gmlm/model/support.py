"""What each kind of model supports. The refusals, the docs' table and a test all read this."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from torch_gmlm._support.errors import InputError
from torch_gmlm.families import FAMILIES

RELAXATIONS = ("basis_size", "covariance_rank", "classes", "pair_terms")
# A model is of one family, and of any number of these kinds.
KINDS = ("groups", "terms", "covariates", *RELAXATIONS)


@dataclass(frozen=True)
class Option:
    """Something to ask of a model, and the reasons why some models cannot give it.

    Attributes:
        name: as the user knows it.
        of_family: why a family lacks it, unless its `options` name it. If empty, all have it.
        of_kind: why each of these kinds lacks it.
    """

    name: str
    of_family: str = ""
    of_kind: Mapping[str, str] = field(default_factory=dict)


_NO_COVARIANCE = "no other family has a covariance; the normal one also takes zeros and ones"
_NO_THEORY = "the asymptotic theory covers neither sums of Kronecker products nor relaxations"

OPTIONS = {
    "groups": Option("groups"),
    "terms": Option("terms"),
    "covariates": Option("covariates"),
    "basis_size": Option("basis_size"),
    "covariance_rank": Option("covariance_rank", _NO_COVARIANCE),
    "classes": Option("classes", _NO_COVARIANCE),
    "pair_terms": Option(
        "pair_terms", "a normal Ω would not stay positive definite for all f; use classes instead"
    ),
    "interaction_mask": Option(
        "interaction_mask or self_interaction",
        "a normal Ω with entries left out need not be positive definite",
    ),
    "manifolds": Option("manifolds"),
    "fit": Option("fit"),
    "penalty": Option("Ridge, Smoothness or your own penalty"),
    "GroupLasso": Option("GroupLasso"),
    "shrinkage": Option(
        "shrinkage", "no other family has a covariance to shrink; use a penalty instead"
    ),
    "missing entries": Option(
        "filling in missing entries",
        "no other family gives their mean in closed form; the normal one also takes zeros and ones",
    ),
    "paper": Option(
        "method='paper'",
        "the paper has no algorithm for any other",
        dict.fromkeys(
            (*RELAXATIONS, "terms in the normal family"), "the paper has no algorithm for it"
        ),
    ),
    "pseudo": Option("method='pseudo'", "it stands in for a likelihood that is too dear to sum"),
    "gibbs": Option("method='gibbs'", "it stands in for a likelihood that is too dear to sum"),
    "Trainer": Option("Trainer"),
    "head": Option("Trainer with a head"),
    "MixedGMLM": Option("a block of MixedGMLM"),
    "infer": Option(
        "infer",
        "the information matrix is known for no other",
        {
            "groups": "groups are separate models, so pass model.group(g), x[:, g] and f",
            **dict.fromkeys(("terms", *RELAXATIONS), _NO_THEORY),
        },
    ),
}


def refusal(option: str, family: str, kinds: Collection[str] = ()) -> str:
    """Why such a model lacks the option. It is empty if the model has it."""
    entry = OPTIONS[option]
    if entry.of_family and option not in FAMILIES[family].options:
        able = [cls.title for cls in FAMILIES.values() if option in cls.options]
        return f"{entry.name} needs the {' or the '.join(able)} family: {entry.of_family}"
    kinds = [*kinds, *(f"{kind} in the {FAMILIES[family].title} family" for kind in kinds)]
    if lacking := [kind for kind in kinds if kind in entry.of_kind]:
        reasons = "; ".join(dict.fromkeys(entry.of_kind[kind] for kind in lacking))
        return f"{entry.name} is not available for a model with {' and '.join(lacking)}: {reasons}"
    return ""


def require(option: str, family: str, kinds: Collection[str] = ()) -> None:
    if reason := refusal(option, family, kinds):
        raise InputError(reason)
