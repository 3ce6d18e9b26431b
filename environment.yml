# DOLFINx from conda-forge. scripts/lock pins it in requirements/conda-*.txt.
name: defib
channels:
  - conda-forge
dependencies:
  - python=3.12
  - fenics-dolfinx>=0.9,<0.12
  - petsc=*=real*
  - mpich
  - c-compiler
  - h5py
  - matplotlib-base
  - meshio
  - nlopt
  - numba
  - numpy
  - openpyxl
  - pydantic>=2.7
  - pydicom
  - pyvista
  - vtk-base
  - rich
  - scipy
  - sympy
  - tomli-w
  - hypothesis
  - pytest
  - pip
  - pip:
      - cmaes>=0.13,<0.14
      - myokit
      - pyabf
      - pyedflib
      - pytest-xdist
      - wfdb
