"""K plans for an uncertain future, the rule that picks one, and a guarantee.

Names load on first use, so that applying a saved policy imports neither JAX nor scikit-learn.
"""

from pathlib import Path as _Path

import lazy_loader

# Where git makes no symbolic links, as on Windows, the link `solvers` is a text file. The folder
# that it stands for is then found by searching the clone's root too.
if _Path(__file__).with_name("solvers").is_file():
    __path__.append(str(_Path(__file__).parents[1]))

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
