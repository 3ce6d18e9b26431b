"""Optimisers that know nothing of hearts."""
