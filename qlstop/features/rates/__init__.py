"""The bases of contracts on the yield curve."""
