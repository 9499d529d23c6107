import torch

# Importing Xopt may change torch's default dtype, which the other tests must not see.
_dtype = torch.get_default_dtype()
import botorch_vabo.xopt  # noqa: E402, F401

torch.set_default_dtype(_dtype)
