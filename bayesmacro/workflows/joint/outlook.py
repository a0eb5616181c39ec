"""Where a linear system of a whole table expects each level to go, from every origin.

Each series' pool adapts quickly to its own past, and learns little of the slow forces that the
table shares. Here every series' change is regressed on all the series' lags and gaps, where a gap
is a discounted sum of past changes, and the system is run forward. The tightness of the priors is
averaged over a small grid by each equation's evidence so far.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayesmacro.aliases import Array
from bayesmacro.workflows.joint.ridge import BOUND, Regressions, Standardised

# The prior sds of all the lags together and of all the gaps, over the errors'. The first pair is
# the hypothesis that the other series say nothing.
_TIGHTNESS = ((0.0, 0.0), (0.2, 0.0), (0.3, 0.6), (0.4, 1.5))
_OWN_LAGS = 0.5
_OWN_GAP = 0.3
# For a quarter: the newest change's weight in a series' mean, the gaps' discount, and their unit.
_MEAN_GAIN = 0.015
_DISCOUNT = 0.99
_GAP_UNIT = 10.0
# The last lag of each group, whose mean is one regressor, by the number of periods a year.
_LAG_GROUPS = {4: (1, 2, 4), 12: (1, 3, 12)}


class Outlook(NamedTuple):
    """The expected moves (n, series, steps) after each row, in the table's forms.

    `trust` (n, series) is the probability that the other series matter to each.
    """

    moves: Array
    trust: Array


def of(table: pd.DataFrame, seasons: int, steps: int) -> Outlook:
    """Return the outlook of a table (n, series), which only quarters and months have."""
    if seasons not in _LAG_GROUPS:
        return Outlook(np.zeros((*table.shape, steps)), np.zeros(table.shape))
    standard = Standardised.of(table, seasons, _MEAN_GAIN * 4 / seasons)
    system = _System(standard.z, seasons)
    runs = [system.run(*tightness, steps) for tightness in _TIGHTNESS]
    log_evidence = np.array([evidence for _, evidence in runs])
    paths = np.array([path for path, _ in runs[1:]])
    expected = np.einsum("gns,gnsh->nsh", softmax(log_evidence[1:], axis=0), paths)[1:]
    trust = (1 - softmax(log_evidence, axis=0)[0])[1:] * (standard.units > 0) * ~standard.seasonal
    return Outlook(standard.centres[..., None] + standard.units[..., None] * expected, trust)


class _System:
    """Standardised changes z (n, series). Row t of a result uses only the rows before t."""

    def __init__(self, z: Array, seasons: int) -> None:
        ends = _LAG_GROUPS[seasons]
        self._grouping = np.zeros((ends[-1], len(ends)))
        for group, (first, last) in enumerate(zip((0, *ends), ends, strict=False)):
            self._grouping[first:last, group] = (last - first) ** -0.5 / (group + 1)
        self._discount = _DISCOUNT ** (4 / seasons)
        self._gap_unit = _GAP_UNIT * seasons / 4
        # One more row stands for the period after the data.
        self._z = z = np.pad(z, ((0, 1), (0, 0)))
        lags = range(1, ends[-1] + 1)
        self._lags = np.dstack([np.pad(z, ((lag, 0), (0, 0)))[:-lag] for lag in lags])
        self._gaps = np.zeros(z.shape)
        for row in range(1, len(z)):
            self._gaps[row] = self._discount * self._gaps[row - 1] + z[row - 1]

    def _regressors(self, lags: Array, gaps: Array, of_lags: float, of_gaps: float) -> Array:
        """Return each series' regressors (n, series, m), times their prior sds."""
        return np.dstack([of_lags * lags @ self._grouping, of_gaps * gaps / self._gap_unit])

    def run(self, of_lags: float, of_gaps: float, steps: int) -> tuple[Array, Array]:
        """Return the expected z (n, series, steps), and the log evidence (n, series) so far."""
        count, width = self._z.shape

        def regressors(lags: Array, gaps: Array) -> tuple[Array, Array]:
            shared = self._regressors(lags, gaps, of_lags, of_gaps).reshape(count, -1)
            return shared / width**0.5, self._regressors(lags, gaps, _OWN_LAGS, _OWN_GAP)

        lags, gaps = self._lags, self._gaps
        equations = Regressions(self._z, *regressors(lags, gaps))
        path = []
        for _ in range(steps if of_lags else 0):
            path.append(np.add(*equations.expected(*regressors(lags, gaps))).clip(-BOUND, BOUND))
            lags, gaps = np.dstack([path[-1], lags[..., :-1]]), self._discount * gaps + path[-1]
        return np.moveaxis(np.array(path), 0, -1), equations.log_evidence
