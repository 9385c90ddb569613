"""The `jaxalp` command. Each subcommand imports what it needs only when it runs."""

from jaxalp.cli.running import main

__all__ = ["main"]
