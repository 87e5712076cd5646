"""Many events in EPANET: which to run, where to run them, and what each one shows."""
