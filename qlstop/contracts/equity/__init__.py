"""Options on assets' prices."""
