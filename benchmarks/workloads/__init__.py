"""Each module here has `WORKLOADS`: a mapping from a name to a function that yields `timing.Result`s."""
