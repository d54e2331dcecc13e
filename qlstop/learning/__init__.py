"""From training paths to one rule for each exercise date."""
