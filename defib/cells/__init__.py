"""Cell models: each is its equations, parameters and units, and nothing else."""

from defib.cells.aliev_panfilov import ALIEV_PANFILOV
from defib.cells.mitchell_schaeffer import MITCHELL_SCHAEFFER
from defib.cells.model import CellModel, Parameter
from defib.cells.rogers_mcculloch import ROGERS_MCCULLOCH

MODELS = {model.name: model for model in (ROGERS_MCCULLOCH, ALIEV_PANFILOV, MITCHELL_SCHAEFFER)}

__all__ = ["MODELS", "CellModel", "Parameter"]
