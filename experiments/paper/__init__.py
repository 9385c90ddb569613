"""The tables and figures of Rezaei, Wei and Han (2026), section 6."""
