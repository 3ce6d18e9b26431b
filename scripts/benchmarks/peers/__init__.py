"""The contenders of speed.py and ionic_peers.py, one module each, and the studies of them."""

import importlib
import sys
from types import ModuleType

import defib.fem  # noqa: F401  The DOLFINx wheel must set up its libraries first.

# With their dependencies, the peers would replace DOLFINx or NumPy. These are what they miss.
_PACKAGES = {
    "fenicsx_beat": "fenicsx-beat==0.7.2 pint flexcache flexparser gotranx==2.9.0 "
    "lark structlog attrs typer rich-click rich click shellingham annotated-doc",
    "taped": "dolfinx-adjoint==0.4.0 fenicsx-compat pyadjoint-ad checkpoint-schedules",
    "finite_wave": "finitewave==0.9.3 tqdm natsort ffmpeg-python future imageio imageio-ffmpeg "
    "scikit-image lazy-loader pyvista finitewave-model-{aliev-panfilov,barkley,bueno-orovio,"
    "courtemanche,fenton-karma,luo-rudy-91,mitchell-schaeffer,ten-tusscher-panfilov-2006}",
}


def load_peers() -> dict[str, ModuleType]:
    """The modules of the peers that are installed, by name."""
    found = {}
    for name, packages in _PACKAGES.items():
        try:
            found[name] = importlib.import_module(f"peers.{name}")
        except ImportError as error:
            print(
                f"Skipping {packages.split('==')[0]}: {error}. Put a FOLDER on PYTHONPATH and run\n"
                f"    pip install --no-deps --target FOLDER {packages}",
                file=sys.stderr,
            )
    return found
