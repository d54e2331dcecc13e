"""Models of assets' prices, discounted by a known curve."""
