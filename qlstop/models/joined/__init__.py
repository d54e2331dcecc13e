"""Models that are joined from two others: shares under random rates."""
