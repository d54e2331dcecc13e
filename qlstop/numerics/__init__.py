"""Kernels, threads, random numbers and statistics. Nothing here knows of finance."""
