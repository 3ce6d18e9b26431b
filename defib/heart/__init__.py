"""A heart, its pacing and its electrodes, as plain data."""
