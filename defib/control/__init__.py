"""Time-optimal defibrillation: pulses, their cost and its derivatives, and the search."""
