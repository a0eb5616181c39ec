"""The analyses that make up a report, each as text, tables and figures."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass, field

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesmacro.core.model import Classical, Model, Posterior
from bayesmacro.core.posterior import PosteriorFit
from bayesmacro.data import calendar
from bayesmacro.data.series import growth_scale, mark_growth, span
from bayesmacro.errors import InputError
from bayesmacro.evaluation.pools import pool
from bayesmacro.filters.diagnostics import stationarity_tests
from bayesmacro.models import ARGARCH, ARMA, Density, IncomeProcess, JumpDiffusion, ThresholdARMA
from bayesmacro.models.arma.orders import arma_orders
from bayesmacro.reporting import plots
from bayesmacro.reporting.plots import style
from bayesmacro.reporting.tables import compare

_HEADINGS = {
    "mle": "MLE", "mle_se": "s.e.", "mle_lower": "2.5%", "mle_upper": "97.5%",
    "post_mean": "Posterior", "post_sd": "sd", "post_lower": "2.5%", "post_upper": "97.5%",
    "post_median": "median",
}  # fmt: skip


@dataclass
class Section:
    """One part of the page. All its strings are plain text, which the template escapes."""

    title: str
    text: list[str] = field(default_factory=list)
    tables: list[tuple[str, pd.DataFrame]] = field(default_factory=list)
    figures: list[tuple[str, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    models: list[str] = field(default_factory=list)

    def draw(self, description: str, drawn: Axes | Figure) -> None:
        """Add a figure as embedded PNG."""
        image = io.BytesIO()
        drawn.figure.savefig(image, format="png", dpi=130)
        plt.close(drawn.figure)
        self.figures.append((description, base64.b64encode(image.getvalue()).decode()))


class Analysis:
    """Fills sections, and keeps the posteriors that the forecast pools."""

    def __init__(self, seed: int, horizon: int) -> None:
        self._seed, self._horizon = seed, horizon
        self._forecasters: list[PosteriorFit] = []

    def _both(
        self, section: Section, model: Model[Classical, Posterior], classical: bool = True
    ) -> tuple[Classical, Posterior]:
        mle, post = model.fit(seed=self._seed), model.sample(seed=self._seed)
        if classical:
            table = compare(mle, post, derived=True)
        else:
            table = compare(post, derived=True)
            table.insert(0, "mle", mle.params)
        section.tables.append(
            ("Maximum likelihood beside the posterior", table.rename(columns=_HEADINGS))
        )
        section.warnings += [f"Maximum likelihood: {note}" for note in mle.warnings]
        section.warnings += [f"Posterior: {note}" for note in post.warnings]
        section.models.append(repr(model))
        return mle, post

    def data(self, section: Section, y: pd.Series) -> None:
        """Describe the series."""
        section.text.append(
            f"{y.count():,} {calendar.infer(y.index)} values from {span(y.index)}, with "
            f"{y.isna().sum()} missing."
        )
        ax = style.axes(height=2.6)
        ax.plot(style.positions(y.index), y, color=style.INK, linewidth=0.8)
        section.draw("The series", ax)
        numbers = {
            "mean": y.mean(),
            "sd": y.std(),
            "skewness": y.skew(),
            "excess kurtosis": y.kurt(),
            "autocorrelation": y.autocorr(),
        }
        section.tables.append(("Moments", pd.DataFrame(numbers, ["data"])))
        tests = stationarity_tests(data=y.dropna().to_numpy())
        names = ["unit root (ADF)", "unit root (PP)", "no ARCH", "no trend in variance"]
        section.tables.append(
            ("P-values; a small one rejects the statement", tests.set_axis(names, axis=1))
        )

    def persistence(self, section: Section, y: pd.Series) -> None:
        """Fit the ARMA order that Schwarz's criterion prefers."""
        scores = arma_orders(y, (2, 2), seed=self._seed)["schwarz"]
        mle, post = self._both(section, ARMA(y, scores.idxmax()))
        self._forecasters.append(post)
        estimate, _, lower, upper = post.persistence()
        section.text.append(
            f"In an ARMA{mle.model.order}, the order up to (2, 2) that Schwarz's criterion "
            "prefers, a shock "
            f"of 1 moves the level by {estimate:.2f} in the long run (95% credible interval "
            f"{lower:.2f} "
            f"to {upper:.2f}). A random walk would give 1, and a return to trend 0."
        )
        section.draw("Response of the level to a shock", plots.impulse_response(mle, post))

    def jumps(self, section: Section, y: pd.Series) -> None:
        """Fit the jump diffusion to plain log differences."""
        scale = growth_scale(y)
        if scale is None or y.count() > 3000:
            raise InputError("It needs log growth computed from levels, and at most 3,000 values.")
        plain = y / scale
        mark_growth(plain, 1.0)
        mle, post = self._both(section, JumpDiffusion(plain))
        section.text.append(
            f"The log Bayes factor for jumps is {post.log_bayes_factor()!r}; above 3 is strong "
            "evidence. Changing volatility can also look like jumps. Sizes are in log points and "
            "rates are annual."
        )
        section.draw("Probability of a jump at each date", plots.jump_probabilities(post, mle))

    def shape(self, section: Section, y: pd.Series) -> None:
        """Fit the NAL, beside a normal."""
        _, post = self._both(section, Density(y, "nal"), classical=y.count() < 2000)
        normal = Density(y, "normal")
        section.text.append(
            "The NAL mixes a normal with a law that has its own tail on each side. Its log Bayes "
            f"factor over the normal is {post.log_bayes_factor_over(normal)!r}."
        )
        section.draw("Fitted densities and tails", plots.densities(post, normal.fit()))

    def volatility(self, section: Section, y: pd.Series) -> None:
        """Fit an AR-GARCH with t errors."""
        _, post = self._both(section, ARGARCH(y, 2, "t"))
        self._forecasters.append(post)
        volatility, ax = post.volatility(), style.axes(height=2.6)
        section.text.append(
            "An AR(2)-GARCH model with t errors puts the latest volatility at "
            f"{volatility.iloc[-1]:.3g}, "
            f"against a median of {volatility.median():.3g}."
        )
        ax.plot(style.positions(y.index), volatility, color=style.BLUE)
        style.title(ax, "Standard deviation, given the past")
        section.draw("Conditional standard deviation", ax)

    def threshold(self, section: Section, y: pd.Series, switch: pd.Series) -> None:
        """Fit the threshold ARMA."""
        mle, post = self._both(section, ThresholdARMA(y, switch), classical=False)
        section.text.append(f"The log Bayes factor for a threshold is {post.log_bayes_factor()!r}.")
        section.draw("The threshold's posterior", plots.threshold(post, mle))

    def forecast(self, section: Section, y: pd.Series) -> None:
        """Pool the dynamic models' posterior forecasts."""
        if not self._forecasters:
            raise InputError("No dynamic model could be fitted.")
        forecast = pool([post.forecast(self._horizon) for post in self._forecasters])
        names: Sequence[str] = [type(post.model).__name__ for post in self._forecasters]
        section.text.append(
            f"An equal pool of the posterior forecasts above: {' and '.join(names)}."
        )
        section.draw("Fan chart", forecast.plot())
        table = forecast.summary().assign(**{"P(negative)": forecast.probability_negative()})
        section.tables.append(("Forecast", table))

    def income(self, section: Section, model: IncomeProcess) -> None:
        """Fit an income process."""
        _, post = self._both(section, model)
        section.text.append(f"{model.contract.coverage}. Rates and the half-life are in years.")
        section.draw("The data beside simulations from the model", plots.income_checks(post))
