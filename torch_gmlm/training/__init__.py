"""Training on streams of minibatches."""

from torch_gmlm._support.errors import TrainingDiverged, TrainingInterrupted
from torch_gmlm.training.trainer import Trainer

__all__ = ["Trainer", "TrainingDiverged", "TrainingInterrupted"]
