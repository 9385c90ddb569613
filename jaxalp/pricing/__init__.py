"""What given plans cost in given scenarios: by the JAX kernels, or by the recourse's LPs."""
