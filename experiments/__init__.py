"""Reproductions and benchmarks. See ``python -m experiments --help``."""
