"""Many runs, each stored as it finishes, on local processes or a Dask cluster."""
