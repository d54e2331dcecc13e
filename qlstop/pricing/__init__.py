"""model + contract -> fit -> Policy -> value on fresh paths -> Valuation."""
