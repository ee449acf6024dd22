"""Converts a planner's CSV and XLSX tables to events, and plans to such tables.

An import has three stages. `files` turns a file into sheets of cells. `reading` finds each sheet's header and has
`table_parser` parse the rows below it. `importing` turns the rows of all tables into events. Every stage reports faults
to one `findings.Findings` instead of raising, so that the user sees all of them at once.

`exporting` goes the other way.
"""
