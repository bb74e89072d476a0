"""Arrays, kernels, threads and errors: nothing here knows what a problem is."""
