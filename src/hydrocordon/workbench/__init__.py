"""The workbench: `hydrocordon serve`.

`server.py` guards the door, and `routes.py` passes requests on to `bench.py`, which keeps all that the user did in a
`workspace.py`. The server itself computes nothing. `assistant.py` answers quick questions in a second process, and
`runner.py` carries out each long command in a third. The page's scripts are in `page/`, and its map is the report's.
"""
