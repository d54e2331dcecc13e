"""Volatility that depends on the price."""
