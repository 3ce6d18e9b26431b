# DOLFINx from conda-forge, for macOS and clusters. Untested: see docs/how-to/install.md.
name: defib
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx>=0.9,<0.12
  - petsc=*=real*
  - mpich
  - c-compiler
  - cmaes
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
  - vtk
  - rich
  - scipy
  - sympy
  - tomli-w
  - hypothesis
  - pytest
  - pip
  - pip:
      - myokit
      - pyabf
      - pyedflib
      - qdldl
      - wfdb
