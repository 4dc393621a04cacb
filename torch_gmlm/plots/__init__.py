"""Pictures of any fitted model, on matplotlib axes.

Each function takes a `GMLM` or a fitted estimator, draws on `ax` or on new axes, and returns them.
Levels carry their names if the estimator was fitted to a table.

An estimator may rest on statistics of x, such as the spectrum. `loadings`, `slope`, `correlations`
and `settings` then show the one of most weight, or the one that `statistic` names, and their title
says which. "raw" is x itself. A mode that the leading statistic lacks, as the spectrum lacks time,
is taken from the next one that has it, or else from x itself, even if that has no weight.
"""

from torch_gmlm.plots.parameters import correlations, loadings, slope
from torch_gmlm.plots.results import components, predictions, settings

__all__ = ["components", "correlations", "loadings", "predictions", "settings", "slope"]
