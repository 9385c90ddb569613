"""The best plan for a region or for some rows: exact or relaxed, with or without recourse."""
