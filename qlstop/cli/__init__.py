"""Thin commands. A package adds one through the entry point group ``qlstop.commands``."""
