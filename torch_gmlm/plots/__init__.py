"""Pictures of any fitted model, on matplotlib axes."""

from torch_gmlm.plots.parameters import correlations, loadings, slope
from torch_gmlm.plots.results import components, predictions, settings

__all__ = ["components", "correlations", "loadings", "predictions", "settings", "slope"]
