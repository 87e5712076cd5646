"""Many events in EPANET: which to run, what each one shows, and what a design learns from them."""
