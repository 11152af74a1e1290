"""Occupation-measure models for PageRank optimisation and MDPs, with certificates.

The public names are listed in `__init__.pyi`. Each is imported on first use, so that the command
line starts at once.
"""

import os as _os

import lazy_loader

# In a clone, `solvers` and `instances` lie beside this package. A wheel has them inside it.
if not _os.path.isdir(_os.path.join(__path__[0], "solvers")):
    __path__.append(_os.path.dirname(__path__[0]))

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = "0.4.0"
