"""Turns a user's .inp into a private copy that EPANET cannot misread. `clean.py` runs the steps.

EPANET still parses the content. The copy is ASCII, with short lines, ids of our own, the sections in the
order that EPANET needs, and nothing that names another file. Each row ends with its line in the user's file.

A network's hash is that of the copy, and saved designs hold it. So what is written for a given file must not change.
"""
