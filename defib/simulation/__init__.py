"""Time stepping of the monodomain equation, and of its first and second derivatives."""
