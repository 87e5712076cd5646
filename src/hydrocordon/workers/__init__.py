"""Running many tasks on this machine's cores, on any executor, or on a Dask cluster."""
