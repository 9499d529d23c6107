"""Violation-aware Bayesian optimization in Xopt, Badger and other hosts of a gest-api generator.

Importing this package registers the generator with Xopt, under the name "vabo".
"""

from botorch_vabo._extras import needs_extra

with needs_extra("xopt"):
    from botorch_vabo.xopt._generator import VABOGenerator, run

__all__ = ["VABOGenerator", "run"]
