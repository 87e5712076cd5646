"""A design for people and for other programs: tables, the page, GIS layers and the figure."""
