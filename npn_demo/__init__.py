"""Non-Linear Projections of the Null-Space: imaging solvers run with and without the prior.

The names in `__all__`, which `__init__.pyi` lists, are the public interface. Everything else may change.
"""

import lazy_loader

from .core import InputError as InputError  # at once, since `core` sets what PyTorch reads as it loads

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
