"""Estimation from a beat whose pacing nobody knows."""
