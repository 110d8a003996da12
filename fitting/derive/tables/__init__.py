"""Equations from a table of rows, which unlike an equation of state cannot be sampled again."""
