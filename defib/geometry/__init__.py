"""Meshes, regions, fibres and shapes, as plain arrays."""
