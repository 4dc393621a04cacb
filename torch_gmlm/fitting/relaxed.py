"""The fit of a normal model with relaxations, which has a closed form."""

from torch import Tensor

from torch_gmlm._support.errors import InputError
from torch_gmlm.fitting.result import FitResult, Options
from torch_gmlm.manifolds import Euclidean, PositiveDefinite
from torch_gmlm.model import GMLM
from torch_gmlm.model.relaxed_state import estimated_state, mode_shrinkages


def fit_in_closed_form(model: GMLM, x: Tensor, f: Tensor, options: Options) -> FitResult:
    spec = model.spec
    if spec.pair_terms:
        raise InputError("fit takes no model with pair_terms; call initialize, and use Trainer")
    chosen = {*map(type, spec.beta_manifolds), *map(type, spec.omega_manifolds)}
    if options.penalty or chosen != {Euclidean, PositiveDefinite}:
        raise InputError(
            f"fit takes no penalty and no manifolds for a model with {model.relaxations[0]}; "
            "call initialize, and then train it with Trainer or a loop of your own"
        )
    shrinkages = mode_shrinkages(spec, len(x), options.shrinkage)
    weights = options.kronecker_weight, options.common_weight
    model.load_state_dict(estimated_state(spec, x, f, shrinkages, *weights))
    return FitResult(converged=True, iterations=1, shrinkage=max(shrinkages))
