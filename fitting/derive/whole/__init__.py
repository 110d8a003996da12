"""Whole fluids: saturation curves, and single-phase equations that meet them."""
