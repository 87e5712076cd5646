"""Concentrations: a linear record of EPANET's routing, replayed for many events at once; and cautious alarm times."""
