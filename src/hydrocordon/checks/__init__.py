"""Judging devices that are given: which events they seal in, what each alarm shuts, and what that costs in supply.

Nothing here chooses a device. That is the job of optimize/, with which this package shares no code, so that it can
catch an optimiser's mistakes. It deals in guarantees that hold for every event; harm/ measures how much damage
events do, in mass, people or time.

Start with cordons.py, on which containment.py and budget.py build. checkup.py alone looks at a model with no devices.
"""
