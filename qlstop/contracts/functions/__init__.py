"""Contracts that users write as Python functions."""
