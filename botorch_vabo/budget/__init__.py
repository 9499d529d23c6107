"""Costs, limits, schedules and the ledger. The public names are exported by `botorch_vabo`."""
