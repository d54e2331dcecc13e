"""Tables of trades: CSV and Excel files with a row for each trade, and the keys of its file."""
