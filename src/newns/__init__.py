"""First-principles multi-orbital Anderson–Newns models of molecules on metals.

The public names are listed in `__init__.pyi`. Everything else may change.
"""

import lazy_loader

__version__ = "0.1.0"

# Imported on first use, so that the command line starts at once.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
