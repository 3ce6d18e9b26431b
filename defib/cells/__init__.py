"""Cell models, and what one cell does.

A `CellModel` holds each state's rate as recorded arithmetic (`term`), whether it was written in
Python or read from a file. Derivatives (`derivatives`) and tissue code are made from that.
`model.rates(states)` evaluates it with NumPy. `model.two_variable` tells the models that have a
`current` and a `recovery` function from the others.
"""

from defib.cells.aliev_panfilov import ALIEV_PANFILOV as ALIEV_PANFILOV
from defib.cells.built_in import MODEL_NAMES, MODELS
from defib.cells.mitchell_schaeffer import MITCHELL_SCHAEFFER as MITCHELL_SCHAEFFER
from defib.cells.model import CellModel, Parameter, PulseTrain
from defib.cells.rogers_mcculloch import ROGERS_MCCULLOCH as ROGERS_MCCULLOCH

__all__ = ["MODELS", "MODEL_NAMES", "CellModel", "Parameter", "PulseTrain"]
