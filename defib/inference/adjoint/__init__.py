"""Infarcts at the mesh's own resolution, by the adjoint, with their uncertainty."""
