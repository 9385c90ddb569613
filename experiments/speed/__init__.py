"""How fast the library is: medians and ratios from one run."""
