"""Experiments on jaxalp, through its public interface alone. See docs/experiments.md."""
