"""From a study to a finished Design: one solver for each question that a user can ask.

A solver is the go-between. It has optimize/ choose the devices, has checks/ judge them (or harm/, for sensors alone),
and calls the design optimal only if the judged result meets the optimiser's bound. The mathematics is in those
packages, and wording/ puts the Design into sentences.

Start with route.py, which picks the solver, and solver.py, which says what every solver offers.
"""
