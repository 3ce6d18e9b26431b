"""h5py, loaded so that it works beside the DOLFINx wheel. Import it from here.

The wheel's PETSc makes its own, older HDF5 visible to every library loaded after it, and h5py
then fails on import. Deep binding makes h5py prefer the HDF5 that it came with.
"""

import os
import sys

_flags = sys.getdlopenflags()
if "dolfinx_solver" in sys.modules:
    sys.setdlopenflags(_flags | os.RTLD_DEEPBIND)
try:
    import h5py
finally:
    sys.setdlopenflags(_flags)

__all__ = ["h5py"]
