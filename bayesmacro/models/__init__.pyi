from .adaptive.model import AdaptiveAR as AdaptiveAR
from .arma.model import ARMA as ARMA
from .density.model import Density as Density
from .garch.model import ARGARCH as ARGARCH
from .income.model import IncomeProcess as IncomeProcess
from .jumps.model import JumpDiffusion as JumpDiffusion
from .threshold.model import ThresholdARMA as ThresholdARMA
from .volatility.model import StochasticVolatility as StochasticVolatility
