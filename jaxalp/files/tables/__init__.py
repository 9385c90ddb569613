"""Scenario tables as people save them, and result tables that are safe to open in a spreadsheet.

A file becomes a `Grid` of text. A `Layout` finds in it the `Cells` of each field, one a scenario.
Totals are taken out, and the text of the fields that are asked for becomes numbers.
"""
