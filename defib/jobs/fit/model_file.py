"""A user's ODE from their Python file."""

import sys
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType

from defib.base.errors import InputError
from defib.base.files import read_text
from defib.fitting.ode import Ode
from defib.fitting.user_code import blame_line

_MAX_BYTES = 4 * 2**20


def load_ode(path: Path, states: Sequence[str]) -> Ode:
    """Run the file, and take its `rates`, and its `initial` and `observe` if it has them."""
    source = read_text(path, _MAX_BYTES)
    module = ModuleType(f"defib_model_{path.stem}")
    module.__file__, names = str(path), vars(module)
    sys.modules[module.__name__] = module  # dataclasses look their module up here
    search_path = list(sys.path)
    sys.path.append(str(path.parent))  # for the modules beside it
    try:
        with blame_line(str(path), [str(path)]):
            exec(compile(source, str(path), "exec", dont_inherit=True), names)
    finally:
        sys.path[:] = search_path
    if not callable(names.get("rates")):
        raise InputError(f"{path}: defines no function rates(t, y, p)")
    optional = {key: names[key] for key in ("initial", "observe") if callable(names.get(key))}
    return Ode(names["rates"], states, **optional, name=str(path))
