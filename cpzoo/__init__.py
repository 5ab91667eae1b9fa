"""A zoo of Bayesian changepoint models for PyMC.

The public names are listed in ``__init__.pyi``. Each loads on first use, so that ``import cpzoo``
and ``cpzoo --help`` do not wait for PyMC.
"""

import lazy_loader

__version__ = "0.3.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
