"""The program of a region: the best plan for a part of the uncertainty set, with its duals."""
