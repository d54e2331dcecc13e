"""Convertible bonds, with calls, soft calls, puts and default."""
