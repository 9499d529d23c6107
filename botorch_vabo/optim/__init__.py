"""Admissible starting points and solvers. The public names are exported by `botorch_vabo`."""
