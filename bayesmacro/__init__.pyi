from . import distributions as distributions
from .data import datasets as datasets
from .data.readers import read_series as read_series
from .data.series import growth as growth
from .errors import BayesMacroWarning as BayesMacroWarning
from .errors import BoundaryWarning as BoundaryWarning
from .errors import ConvergenceWarning as ConvergenceWarning
from .errors import DataWarning as DataWarning
from .errors import InputError as InputError
from .forecasting.forecast import Forecast as Forecast
from .inference.replicate import replicate as replicate
from .models.arma.model import ARMA as ARMA
from .models.arma.orders import arma_order_posterior as arma_order_posterior
from .models.arma.orders import arma_orders as arma_orders
from .models.arma.variance_ratio import variance_ratio as variance_ratio
from .models.core.classical import ClassicalFit as ClassicalFit
from .models.core.hypotheses import lr_test as lr_test
from .models.core.posterior import PosteriorFit as PosteriorFit
from .models.core.priors import Prior as Prior
from .models.jumps.economy import simulate_economy as simulate_economy
from .models.jumps.model import JumpDiffusion as JumpDiffusion
from .models.loading import load as load
from .reporting import plots as plots
from .reporting.tables import compare as compare
from .reporting.tables import to_latex as to_latex

__version__: str
