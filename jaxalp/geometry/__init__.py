"""Cells of Ξ: linear programs over them, their real cases, and scenarios drawn from them."""
