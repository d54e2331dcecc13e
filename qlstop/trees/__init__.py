"""Δ-trees: growing one, and letting a forest of them vote."""
