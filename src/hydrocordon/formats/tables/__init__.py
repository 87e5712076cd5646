"""Users' tables, as a GIS exports them and as people format them in Excel. Where two readings fit, neither is taken.

`workbook.py` turns a file into CSV text, and `layout.py` finds the table in that. Its columns are then chosen by
`table.py` and `ids.py`, and its numbers read by `quantities.py`. Columns are known by position, which is called `at`.
"""
