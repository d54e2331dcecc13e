"""Payoffs, exercise schedules, barriers, and the contract file."""
