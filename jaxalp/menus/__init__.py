"""Searches that choose the plans first, and derive the partition from them."""
