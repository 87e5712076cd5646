"""Users' tables, as a GIS exports them and as people format them in Excel. Where two readings fit, neither is taken."""
