"""Each paper's question, put to one series, with the posterior beside the MLE."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.core.model import Classical, Model, Posterior
from bayesmacro.core.results import influence
from bayesmacro.core.results.classical import ClassicalFit
from bayesmacro.core.results.fit import Fit
from bayesmacro.core.results.posterior import PosteriorFit
from bayesmacro.core.specification.definition import with_same_priors
from bayesmacro.data import omissions, wording
from bayesmacro.data.marks import growth_scale, label, mark
from bayesmacro.data.units import Units
from bayesmacro.data.wording import decimals, number
from bayesmacro.errors import ConvergenceWarning, InputError, muted
from bayesmacro.inference.evidence import Estimate
from bayesmacro.models import ARMA, Density, IncomeProcess, JumpDiffusion, ThresholdARMA
from bayesmacro.models.arma.orders import arma_orders, favoured_errors
from bayesmacro.reporting import plots
from bayesmacro.reporting.outlook import Published
from bayesmacro.reporting.section import CaptionedTable, Picture, Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A page shows two digits, which need fewer draws than the default. Convergence is still checked.
# The particles fill three batches of the density exactly.
_SHORT: dict[str, Any] = {"draws": 768, "chains": 2, "method": "smc", "particles": 768}
_ROUNDS = 4
_ENDLESS = 1e4


class Answer(NamedTuple):
    """Both fits of a model, what they say in a sentence, and how they are shown.

    Without `intervals`, the table gives the MLE none, since they would take a bootstrap.
    """

    mle: ClassicalFit
    post: PosteriorFit
    finding: str
    text: str
    picture: Picture
    intervals: bool = True


class Settled(NamedTuple):
    """The answer to lead with, the periods that it leaves out, and the whole sample's answer."""

    answer: Answer
    omitted: list[int | str]
    whole: Answer


def settled(question: Callable[[pd.Series, int], Answer], y: pd.Series, seed: int) -> Settled:
    """Ask a question, and ask it again without any few periods that decide the answer."""
    answer = whole = question(y, seed)
    omitted: list[int | str] = []
    for _ in range(2):
        if more := _decisive(answer.post) or _decisive(answer.mle):
            omitted = sorted([*omitted, *_unmasked(answer.mle, more, seed)])
            answer = question(omissions.apply(y, omitted)[0], seed)
    sample = wording.sample(y) + f", without {checks.listing(omitted, 12)}" * bool(omitted)
    answer.picture.source = f"{sample}: {answer.picture.source}"
    return Settled(answer, omitted, whole)


def _unmasked(mle: ClassicalFit, periods: list[int | str], seed: int) -> list[int | str]:
    """Add the decisive periods that these hid. The MLE finds them far sooner than a posterior."""
    for _ in range(_ROUNDS):
        if not (more := _decisive(with_same_priors(mle.model, omit=periods).fit(seed=seed))):
            break
        periods = [*periods, *more]
    return periods


def _decisive(fit: Fit) -> list[int | str]:
    _ = fit.warnings
    return influence.decisive_periods(fit.problems)


def ask(
    section: Section, question: Callable[[pd.Series, int], Answer], y: pd.Series, seed: int
) -> None:
    """Fill a section with a question's answer for a series."""
    answer, omitted, whole = settled(question, y, seed)
    fill(section, answer)
    if omitted:
        section.text.insert(
            0,
            f"This leaves out {checks.listing(omitted, 12)}, since those few periods would decide "
            f"the answer. With them: {whole.finding}",
        )
        # A third column of intervals would not fit a phone.
        full = _side_by_side(whole.mle, whole.post, False)["Posterior"].str.partition("\n")[0]
        caption, cells = section.tables[0]
        cells["All data"] = full.reindex(cells.index, fill_value="-")
        section.tables[0] = CaptionedTable(f"{caption}, and the median given all the data", cells)
        section.warnings += [
            f"With all periods: {problem}"
            for problem in whole.post.problems
            if isinstance(problem, ConvergenceWarning)
        ]


def fill(section: Section, answer: Answer) -> None:
    """Put an answer in a section, with its fits' warnings."""
    mle, post = answer.mle, answer.post
    section.finding = answer.finding
    if post.warnings:
        section.finding += " Do not rely on this without reading the warning."
    section.text.append(answer.text)
    caption = "Maximum likelihood beside the posterior median, with 95% intervals"
    section.tables.append(CaptionedTable(caption, _side_by_side(mle, post, answer.intervals)))
    section.pictures.append(answer.picture)
    section.models.append(repr(post.model))
    section.warnings += [f"Posterior: {note}" for note in post.warnings]
    section.warnings += [f"Maximum likelihood: {note}" for note in mle.warnings]


def _both(
    model: Model[Classical, Posterior], seed: int, **sampler: Any
) -> tuple[Classical, Posterior]:
    return model.fit(seed=seed), model.sample(seed=seed, **sampler)


def _favoured_errors(y: pd.Series, seed: int) -> str:
    with muted():
        return favoured_errors(ARMA(y, (2, 0)), 500, 2, checks.generator(seed))


def persistence(y: pd.Series, seed: int) -> Answer:
    """Fit an AR(2) with t errors if the evidence favours them, or else Schwarz's normal ARMA."""
    errors = _favoured_errors(y, seed)
    if errors == "normal":
        p, q = arma_orders(y, (2, 2), seed=seed)["schwarz"].idxmax()
        order = int(p), int(q)
        name, reason = f"ARMA{order}", "the order up to (2, 2) that Schwarz's criterion prefers"
    else:
        order = 2, 0
        name, reason = "AR(2) with t errors", "since the evidence favours fat tails"
    # Under t errors the posterior of nu is skewed, and the short run does not settle.
    sampler = _SHORT if errors == "normal" else {}
    mle, post = _both(ARMA(y, order, errors=errors), seed, **sampler)
    row = post.summary(derived=True).loc["persistence"]
    lower, median, upper = row[["lower", "median", "upper"]]
    if lower > 1:
        answer = "Shocks last, and build up"
    else:
        answer = "Shocks partly fade" if upper < 1 else "Shocks could last in full"
    finding = (
        f"{answer}: a surprise of 1 moves the level by {median:.2f} in the long run, with a "
        f"95% interval of {lower:.2f} to {upper:.2f}."
    )
    if order == (0, 0):
        # This model's persistence is one by assumption, so its interval would say nothing.
        finding = (
            "No lag improves on a random walk, in which a surprise stays in the level in full."
        )
    text = (
        "This is Campbell and Mankiw's question. A random walk would give 1, and a return to "
        f"trend 0. The model is an {name}, {reason}."
    )
    description = f"The level's response to a surprise of 1, which tends to {median:.2f}."
    picture = Picture(description, lambda: plots.impulse_response(mle, post), name)
    return Answer(mle, post, finding, text, picture)


def jumps(y: pd.Series, seed: int) -> Answer:
    """Fit the jump diffusion to plain log differences."""
    scale = growth_scale(y)
    if scale is None or y.count() > 3000:
        raise InputError("It needs log growth computed from levels, and at most 3,000 values.")
    plain = y / scale
    mark(plain, Units.log(1))
    mle, post = _both(JumpDiffusion(plain), seed, **_SHORT)
    factor = post.log_bayes_factor()
    finding = _weighed(factor, "jumps", "smooth growth")
    if factor > 1:
        finding += f" One comes about every {1 / post.draws['jump_rate'].median():.2g} years."
    text = (
        "This is Posch's question. Changing volatility can also look like jumps. Sizes are "
        "log changes, so 0.01 is 1%, and rates are annual."
    )
    description = "Growth, and below it each date's probability of an up and of a down jump."
    picture = Picture(
        description, lambda: plots.jump_probabilities(post, mle), "jump diffusion", 4.6
    )
    return Answer(mle, post, finding, text, picture)


def shape(y: pd.Series, seed: int) -> Answer:
    """Fit the NAL, beside a normal."""
    normal = Density(y, "normal")
    mle, post = _both(Density(y, "nal"), seed, **_SHORT)
    factor = post.log_bayes_factor_over(normal)
    bell = normal.fit()
    finding = _weighed(factor, "fat tails", "a normal distribution")
    text = (
        "This is Stockhammar's question. His normal-asymmetric Laplace (NAL) distribution mixes a "
        "normal with one that has its own tail on each side. He first filters out changing "
        "volatility, which is left in here."
    )
    description = "A histogram and both tails of the data, with the NAL and the normal density."
    picture = Picture(description, lambda: plots.densities(post, bell), "NAL and normal", 2.8)
    return Answer(mle, post, finding, text, picture, intervals=False)


def threshold(y: pd.Series, seed: int, switch: pd.Series) -> Answer:
    """Fit the threshold ARMA."""
    errors = _favoured_errors(y, seed)
    mle, post = _both(ThresholdARMA(y, switch, errors=errors), seed)
    finding = _weighed(post.log_bayes_factor(), "a threshold", "a single regime")
    text = (
        "This is Kichian and Luger's question: whether shocks last differently when "
        f"{getattr(switch, 'name', None) or 'the switch'} is high."
    ) + " It has t errors, since the evidence favours fat tails." * (errors == "t")
    description = "The threshold's posterior density, and the likelihood at each threshold."
    picture = Picture(description, lambda: plots.threshold(post, mle), "threshold ARMA")
    return Answer(mle, post, finding, text, picture, intervals=False)


def income(section: Section, model: IncomeProcess, seed: int) -> None:
    """Fill a section with both fits of an income process."""
    mle, post = _both(model, seed)
    lower, median, upper = post.summary(derived=True).loc["half_life", ["lower", "median", "upper"]]
    finding = (
        f"Half of a shock to earnings is gone after {median:.2g} years, with a 95% interval "
        f"of {lower:.2g} to {upper:.2g}."
        if np.isfinite(median)
        else "Shocks to earnings probably do not fade."
    )
    sample = model.contract.coverage
    text = f"This is Schluter and Trede's model, on {sample}. Rates are annual."
    description = "Mean earnings, their covariances and their spread, in data and model."
    picture = Picture(description, lambda: plots.income_checks(post), f"{sample}: {model!r}", 4.8)
    fill(section, Answer(mle, post, finding, text, picture))


def describe(section: Section, published: Published) -> None:
    """Describe the series itself."""
    y = published.series()
    sign = published.sign
    places = decimals(y.std())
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
    section.tables.append(CaptionedTable("Moments", pd.DataFrame({"Data": numbers})))

    def draw() -> "Figure":
        from bayesmacro.reporting.plots import style

        ax = style.axes()
        ax.plot(style.positions(y.index), y, color=style.INK, linewidth=0.8)
        style.units(ax, label(y))
        return ax.figure

    section.pictures.append(
        Picture(f"The whole series. {section.finding}", draw, wording.sample(y), 2.6)
    )


def _weighed(log_factor: Estimate, claim: str, otherwise: str) -> str:
    """Put a log Bayes factor into words, on Kass and Raftery's scale."""
    size = f"log Bayes factor {log_factor:z.1f}"
    if abs(log_factor) < 1:
        return f"The data cannot tell {claim} from {otherwise} ({size})."
    strength = "strongly favour" if abs(log_factor) > 3 else "lean towards"
    better, worse = (claim, otherwise) if log_factor > 0 else (otherwise, claim)
    return f"The data {strength} {better} rather than {worse} ({size})."


def _side_by_side(mle: ClassicalFit, post: PosteriorFit, intervals: bool) -> pd.DataFrame:
    """Write both estimates to the precision of the posterior's interval."""
    posterior = post.summary(derived=True)
    contract = mle.contract
    if intervals:
        classical = mle.summary(derived=True)
    else:
        values = pd.DataFrame(contract.quantities(contract.space.named(mle.theta))).iloc[0]
        classical = pd.DataFrame({"estimate": values, "lower": np.nan, "upper": np.nan})

    def cell(values: pd.Series, places: int) -> str:
        centre, lower, upper = (number(value, places) for value in values)
        # An interval in logs can end at a number that says only that it has no end.
        if values.iloc[2] > _ENDLESS * values.iloc[0] > 0 <= values.iloc[1]:
            upper = "∞"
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
