"""Cell models from CellML and Myokit files."""
