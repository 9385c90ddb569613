"""The default method: one scheduler over many moves."""
