"""What every method shares: the state of one fit, the static plan, the bound, and exact regions."""
