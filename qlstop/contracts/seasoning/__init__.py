"""Term sheets that have begun: what their past closes leave to be priced, and what is due."""
