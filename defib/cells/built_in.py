"""The models that ship with defib. An ionic one is loaded when it is first asked for."""

import importlib
from functools import cache

from defib.base.errors import InputError, suggestion
from defib.cells.aliev_panfilov import ALIEV_PANFILOV
from defib.cells.mitchell_schaeffer import MITCHELL_SCHAEFFER
from defib.cells.model import CellModel
from defib.cells.rogers_mcculloch import ROGERS_MCCULLOCH

#: The models of two variables.
MODELS = {model.name: model for model in (ROGERS_MCCULLOCH, ALIEV_PANFILOV, MITCHELL_SCHAEFFER)}

#: The module of each other model, and the arguments of its function `model`.
_IONIC = {
    "fenton-karma": ("fenton_karma",),
    "luo-rudy-1991": ("luo_rudy",),
    "ten-tusscher-2006": ("ten_tusscher", "epi"),
    **{f"ten-tusscher-2006-{layer}": ("ten_tusscher", layer) for layer in ("epi", "mid", "endo")},
}
MODEL_NAMES = (*MODELS, *_IONIC)


def built_in(name: str) -> CellModel:
    if name not in MODEL_NAMES:
        raise InputError(f"no cell model {name!r}; {suggestion(name, MODEL_NAMES)}")
    return MODELS[name] if name in MODELS else _load(*_IONIC[name])


@cache
def _load(module: str, *arguments: str) -> CellModel:
    return importlib.import_module(f"defib.cells.{module}").model(*arguments)
