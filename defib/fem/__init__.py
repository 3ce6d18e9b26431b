"""Finite elements. The only package that imports DOLFINx, UFL and PETSc."""

from defib.base.parallel import load_mpi

# The DOLFINx wheel must set up its libraries before any module here imports them.
MPI = load_mpi()
