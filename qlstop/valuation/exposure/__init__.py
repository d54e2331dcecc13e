"""The value of a netting set at later dates, along paths that follow its priced policies."""
