"""One reader for each source of models. Each fills in a `Draft`."""
