"""Panel-data econometrics with a C++ core. The names in `__all__` are the public interface."""

import lazy_loader as _lazy_loader

# Each name in __init__.pyi is imported on first use: all at once, they would add half to the time of importing pandas.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
