"""Detrending, heteroscedasticity removal and spectra (Stockhammar, 2010, papers I and IV)."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
