"""A benchmark suite for learning to filter systems that switch between regimes.

The public names are listed in `__init__.pyi`. They load on first use, so that `benchbench --help`
does not wait for torch.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
