"""Figures, reports and ParaView files, made from a result folder alone."""
