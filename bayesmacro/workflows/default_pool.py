"""The papers' models that are pooled by default."""

from bayesmacro.aliases import Values
from bayesmacro.core.model import AnySeriesModel
from bayesmacro.errors import muted
from bayesmacro.models import ARGARCH, ARMA


def default_models(y: Values) -> dict[str, AnySeriesModel]:
    """Build the members of the default pool.

    Parameters
    ----------
    y : Series or array_like, shape (n,)
        Growth rates or returns.

    Returns
    -------
    dict
        A Gaussian ARMA(1,1), and AR(2)-GARCH models with t and with convoluted NAL errors.

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> list(bm.default_models(y))
    ['ARMA', 'GARCH-t', 'GARCH-cNAL']
    """
    arma = ARMA(y, (1, 1))
    with muted():
        return {
            "ARMA": arma,
            "GARCH-t": ARGARCH(y, 2, "t"),
            "GARCH-cNAL": ARGARCH(y, 2, "convoluted-nal"),
        }
