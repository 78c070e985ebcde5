"""Global solution, filtering and estimation of models with a zero lower bound.

`__init__.pyi` lists the public names. They load on first use, so that the command starts quickly.
"""

import lazy_loader

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
