"""Fitting cell and ODE models to data, as plain Python functions."""
