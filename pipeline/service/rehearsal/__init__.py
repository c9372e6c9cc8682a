"""Does all that a service does, on made-up records, so that its kernels are compiled. `warm_up` runs it."""
