"""Identities that hold in any model, checked on random crossings of qlstop's features.

A new model joins `shares.MODELS` or `rates.MODELS`, and a new contract `contracts.CONTRACTS`.
"""
