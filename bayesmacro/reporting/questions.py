"""Each paper's question, put to one series, with the posterior beside the MLE."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmacro.aliases import Json
from bayesmacro.core.model import Classical, Model, Posterior
from bayesmacro.core.results.classical import ClassicalFit
from bayesmacro.core.results.posterior import PosteriorFit
from bayesmacro.data import wording
from bayesmacro.data.marks import growth_scale, label, mark
from bayesmacro.data.units import Units
from bayesmacro.data.wording import decimals, number
from bayesmacro.errors import InputError
from bayesmacro.inference.evidence import Estimate
from bayesmacro.models import ARMA, Density, IncomeProcess, JumpDiffusion, ThresholdARMA
from bayesmacro.models.arma.orders import arma_orders
from bayesmacro.reporting import plots
from bayesmacro.reporting.published import Published
from bayesmacro.reporting.section import Picture, Section, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A page shows two digits, which need fewer draws than the default. Convergence is still checked.
# The particles fill three batches of the density exactly.
_SHORT: dict[str, Json] = {"draws": 768, "chains": 2, "method": "smc", "particles": 768}


class Questions:
    """Fills one section for each model."""

    def __init__(self, seed: int) -> None:
        self._seed = seed

    def _both(
        self,
        section: Section,
        model: Model[Classical, Posterior],
        intervals: bool = True,
        **sampler: Json,
    ) -> tuple[Classical, Posterior]:
        mle, post = model.fit(seed=self._seed), model.sample(seed=self._seed, **sampler)
        caption = "Maximum likelihood beside the posterior median, with 95% intervals"
        section.tables.append(Table(caption, _side_by_side(mle, post, intervals)))
        section.models.append(repr(model))
        return mle, post

    def persistence(self, section: Section, y: pd.Series) -> None:
        """Fit the ARMA order that Schwarz's criterion prefers."""
        scores = arma_orders(y, (2, 2), seed=self._seed)["schwarz"]
        mle, post = self._both(section, ARMA(y, scores.idxmax()), **_SHORT)
        row = post.summary(derived=True).loc["persistence"]
        lower, median, upper = row[["lower", "median", "upper"]]
        if lower > 1:
            answer = "Shocks last, and build up"
        else:
            answer = "Shocks partly fade" if upper < 1 else "Shocks could last in full"
        section.finding = (
            f"{answer}: a surprise of 1 moves the level by {median:.2f} in the long run, with a "
            f"95% interval of {lower:.2f} to {upper:.2f}."
        )
        if mle.model.order == (0, 0):
            # This model's persistence is one by assumption, so its interval would say nothing.
            section.finding = (
                "No lag improves on a random walk, in which a surprise stays in the level in full."
            )
        section.text.append(
            "This is Campbell and Mankiw's question. A random walk would give 1, and a return to "
            f"trend 0. The model is an ARMA{mle.model.order}, the order up to (2, 2) "
            "that Schwarz's criterion prefers."
        )
        description = f"The level's response to a surprise of 1, which tends to {median:.2f}."
        section.pictures.append(Picture(description, lambda: plots.impulse_response(mle, post)))
        _cautions(section, mle, post)

    def jumps(self, section: Section, y: pd.Series) -> None:
        """Fit the jump diffusion to plain log differences."""
        scale = growth_scale(y)
        if scale is None or y.count() > 3000:
            raise InputError("It needs log growth computed from levels, and at most 3,000 values.")
        plain = y / scale
        mark(plain, Units.log(1))
        mle, post = self._both(section, JumpDiffusion(plain), **_SHORT)
        factor = post.log_bayes_factor()
        section.finding = _weighed(factor, "jumps", "smooth growth")
        if factor > 1:
            years = 1 / post.draws["jump_rate"].median()
            section.finding += f" One comes about every {years:.2g} years."
        section.text.append(
            "This is Posch's question. Changing volatility can also look like jumps. Sizes are "
            "log changes, so 0.01 is 1%, and rates are annual."
        )
        description = "Growth, and below it each date's probability of an up and of a down jump."
        section.pictures.append(
            Picture(description, lambda: plots.jump_probabilities(post, mle), 4.6)
        )
        _cautions(section, mle, post)

    def shape(self, section: Section, y: pd.Series) -> None:
        """Fit the NAL, beside a normal."""
        normal = Density(y, "normal")
        mle, post = self._both(section, Density(y, "nal"), intervals=False, **_SHORT)
        factor, bell = post.log_bayes_factor_over(normal), normal.fit()
        section.finding = _weighed(factor, "fat tails", "a normal law")
        section.text.append(
            "This is Stockhammar's question. His NAL law mixes a normal with one that has its own "
            "tail on each side. He first filters out changing volatility, which is left in here."
        )
        description = "A histogram and both tails of the data, with the NAL and the normal law."
        section.pictures.append(Picture(description, lambda: plots.densities(post, bell), 2.8))
        _cautions(section, mle, post)

    def threshold(self, section: Section, y: pd.Series, switch: pd.Series) -> None:
        """Fit the threshold ARMA."""
        mle, post = self._both(section, ThresholdARMA(y, switch), intervals=False)
        section.finding = _weighed(post.log_bayes_factor(), "a threshold", "a single regime")
        section.text.append(
            "This is Kichian and Luger's question: whether shocks last differently when "
            f"{getattr(switch, 'name', None) or 'the switch'} is high."
        )
        description = "The threshold's posterior density, and the likelihood at each threshold."
        section.pictures.append(Picture(description, lambda: plots.threshold(post, mle)))
        _cautions(section, mle, post)

    def income(self, section: Section, model: IncomeProcess) -> None:
        """Fit an income process."""
        mle, post = self._both(section, model)
        lower, median, upper = post.summary(derived=True).loc[
            "half_life", ["lower", "median", "upper"]
        ]
        section.finding = (
            f"Half of a shock to earnings is gone after {median:.2g} years, with a 95% interval "
            f"of {lower:.2g} to {upper:.2g}."
            if np.isfinite(median)
            else "Shocks to earnings probably do not fade."
        )
        section.text.append(
            f"This is Schluter and Trede's model, on {model.contract.coverage}. Rates are annual."
        )
        description = "Mean earnings, their covariances and their spread, in data and model."
        section.pictures.append(Picture(description, lambda: plots.income_checks(post), 4.8))
        _cautions(section, mle, post)


def describe(section: Section, published: Published) -> None:
    """Describe the series itself."""
    y = published.series()
    sign, places = published.sign, decimals(y.std())
    low, high = wording.names(y.index, [y.idxmin(), y.idxmax()])
    section.finding = (
        f"The {y.count():,} values of {wording.span(y.index)} range from "
        f"{number(y.min(), places)}{sign} in {low} to {number(y.max(), places)}{sign} in {high}."
        + f" Another {y.isna().sum():,} are missing or omitted."
        * int(y.hasnans)
    )
    numbers = {
        "Mean": number(y.mean(), places) + sign,
        "Standard deviation": number(y.std(), places),
        "Skewness": number(y.skew(), 1),
        "Excess kurtosis": number(y.kurt(), 1),
        "Autocorrelation": number(y.autocorr(), 2),
    }
    section.tables.append(Table("Moments", pd.DataFrame({"Data": numbers})))

    def draw() -> "Figure":
        from bayesmacro.reporting.plots import style

        ax = style.axes()
        ax.plot(style.positions(y.index), y, color=style.INK, linewidth=0.8)
        style.units(ax, label(y))
        return ax.figure

    section.pictures.append(Picture(f"The whole series. {section.finding}", draw, 2.6))


def _weighed(log_factor: Estimate, claim: str, otherwise: str) -> str:
    """Put a log Bayes factor into words, on Kass and Raftery's scale."""
    size = f"log Bayes factor {log_factor:z.1f}"
    if abs(log_factor) < 1:
        return f"The data cannot tell {claim} from {otherwise} ({size})."
    strength = "strongly favour" if abs(log_factor) > 3 else "lean towards"
    better, worse = (claim, otherwise) if log_factor > 0 else (otherwise, claim)
    return f"The data {strength} {better} rather than {worse} ({size})."


def _cautions(section: Section, mle: ClassicalFit, post: PosteriorFit) -> None:
    if post.warnings:
        section.finding += " Do not rely on this without reading the warning."
    section.warnings += [f"Posterior: {note}" for note in post.warnings]
    section.warnings += [f"Maximum likelihood: {note}" for note in mle.warnings]


def _side_by_side(mle: ClassicalFit, post: PosteriorFit, intervals: bool) -> pd.DataFrame:
    """Write both estimates to the precision of the posterior's interval.

    Without `intervals`, the MLE has none, since they would take a bootstrap.
    """
    posterior, contract = post.summary(derived=True), mle.contract
    if intervals:
        classical = mle.summary(derived=True)
    else:
        values = pd.DataFrame(contract.quantities(contract.space.named(mle.theta))).iloc[0]
        classical = pd.DataFrame({"estimate": values, "lower": np.nan, "upper": np.nan})

    def cell(values: pd.Series, places: int) -> str:
        centre, lower, upper = (number(value, places) for value in values)
        return centre if values.hasnans else f"{centre}\n{lower} to {upper}"

    rows = {}
    for name, row in posterior.iterrows():
        # A skewed interval can be far wider than the estimate is large.
        width = row["upper"] - row["lower"]
        places = decimals(min(width, 3 * row["median"]) if row["lower"] > 0 else width)
        rows[str(name).replace("_", " ")] = {
            "MLE": cell(classical.loc[name, ["estimate", "lower", "upper"]], places),
            "Posterior": cell(row[["median", "lower", "upper"]], places),
        }
    return pd.DataFrame(rows).T
