"""Estimate the excitability of heart tissue, and so an infarct, from measured leads."""
