"""Scenario tables as people save them, and result tables that are safe to open in a spreadsheet.

A file becomes a `Grid` of text. A `Layout` finds in it the `Cells` of each field, one a scenario.
Only then, and only for the fields that are asked for, does text become numbers.
"""
