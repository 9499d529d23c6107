"""The acquisition and the chance constraint. The public names are exported by `botorch_vabo`."""
