"""Compiled loops on plain arrays: C, generated from symbolic forms and cached."""
