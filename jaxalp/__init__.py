"""K plans for an uncertain future, the rule that picks one, and a guarantee.

Names load on first use, so that applying a saved policy imports neither JAX nor scikit-learn.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
