"""The `defib` command: arguments, progress and exit status."""
