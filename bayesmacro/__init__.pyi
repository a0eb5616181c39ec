from .models import *  # noqa: F403
from .names import *  # noqa: F403

__version__: str
