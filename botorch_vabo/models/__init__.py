"""The surrogate model. The public names are exported by `botorch_vabo`."""
