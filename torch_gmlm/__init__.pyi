from . import bases as bases
from . import inference as inference
from . import manifolds as manifolds
from . import penalties as penalties
from . import plots as plots
from . import statistics as statistics
from . import tables as tables
from ._support.errors import ConvergenceWarning as ConvergenceWarning
from ._support.errors import InputError as InputError
from ._support.errors import InputWarning as InputWarning
from ._support.errors import ManifoldWarning as ManifoldWarning
from .fitting import fit as fit
from .ising import gibbs_sample as gibbs_sample
from .ising import ising_moments as ising_moments
from .mixed import MixedGMLM as MixedGMLM
from .model import GMLM as GMLM
from .multilinear import subspace_distance as subspace_distance
from .prediction import BayesRule as BayesRule
from .training import Trainer as Trainer

__version__: str
