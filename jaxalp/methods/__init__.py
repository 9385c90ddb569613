"""The search for good plans and partitions."""
