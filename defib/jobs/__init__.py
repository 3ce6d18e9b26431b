"""Problem file in, result folder out."""
