"""Plans and a partition in, a guarantee out."""
