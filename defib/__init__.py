"""Defibrillation pulse design, infarct estimation and cell-model fitting."""
