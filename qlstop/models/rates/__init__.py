"""Models of interest rates. What they show a contract is the prices of discount bonds."""
