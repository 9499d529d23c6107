"""Parameters, trials, the engine and storage. The public names are exported by `botorch_vabo`."""
