"""The moves of `Auto`: generators of candidates and bounds. `auto.recipe` says which run when."""
