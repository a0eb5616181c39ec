"""Schluter and Trede (2011): continuous-time income from time-aggregated panel data."""

import pandas as pd
from common import announce, arguments, sensitivity, show

import bayesmacro as bm

# The paper's sex dummy is for women, and its age terms stand where experience does here.
TABLE_6 = {
    "mu": -2.3296,
    "eta": 2.324,
    "sigma": 0.5033**0.5,
    "sigma_effect": 0.1177**0.5,
    "gender_male": 0.3038,
    "education": 0.1254,
    "experience": 0.0928,
    "experience_squared": -0.0010,
    "trend": 0.0407,
    "half_life": 0.298,
    "cv": 0.5035,
    "cv_process": 0.3382,
    "cv_effect": 0.3534,
}


TABLE_6_BOX_COX = {
    "mu": -1.4072,
    "eta": 1.955,
    "sigma": 0.3287**0.5,
    "sigma_effect": 0.0870**0.5,
    "box_cox": -0.1098,
    "gender_male": 0.2281,
    "education": 0.1084,
    "experience": 0.0654,
    "experience_squared": -0.0009,
    "trend": 0.0360,
}


def table_6(
    title: str, model: bm.IncomeProcess, published: dict[str, float], draws: int, seed: int
) -> tuple[bm.ClassicalFit, bm.PosteriorFit]:
    """Print the three estimates beside the paper's, and return the first and the last."""
    gmm, post = model.fit("gmm"), model.sample(draws, 2, tune=200, seed=seed)
    table = bm.compare(gmm, model.fit(), post, derived=True)
    table = table.filter(regex="gmm$|mle$|_se|_mean|_sd")
    table.insert(0, "published", pd.Series(published))
    show(f"{title} (published: the PSID 1989-96, another extract)", table, 4)
    show("J test", gmm.j_test())
    return gmm, post


def top_coding(panel: pd.DataFrame, model: bm.IncomeProcess) -> bm.IncomeProcess:
    """Show why GMM has no interior minimum, and return the model of the uncensored years."""
    earnings = panel.pivot(index="person", columns="year", values="earnings")
    highest = panel["wage"] == panel.groupby("year")["wage"].transform("max")
    facts = {
        "share at the highest wage": highest.groupby(panel["year"]).mean(),
        "relative covariance with the first year": (earnings / earnings.mean()).cov().iloc[0],
    }
    show("The first two years are top-coded", pd.DataFrame(facts))
    fits = {eta: model.rebuild(fixed={"eta": eta}).fit("gmm") for eta in (1, 2, 4, 8, 20, 60)}
    profile = {eta: {**fit.j_test(), "settled": fit.converged} for eta, fit in fits.items()}
    show("GMM's J with eta held fixed", pd.DataFrame(profile).T.astype(float), 1)
    return model.rebuild(panel=panel[panel["year"] > 1977])


def main() -> None:
    """Print published, classical and posterior figures side by side."""
    options = arguments(__doc__, "CSV of the Cornwell-Rupert PSID extract").parse_args()
    announce(options.data, "young US men 1980-1987")
    if options.data:
        panel = (
            bm.read_panel(options.data)
            .eval("earnings = wage * weeks")
            .rename(columns={"id": "person"})
        )
    else:
        panel = bm.datasets.wage_panel()
    panel["earnings"] /= 10_000
    spec = {
        "covariates": [n for n in ("gender", "education") if n in panel],
        "age": "experience",
        "trend": True,
    }

    model = bm.IncomeProcess(panel, "earnings", "person", "year", **spec)
    by_year = panel.groupby("year")["earnings"].agg(["mean", "std", "count"])
    show("Table 5: earnings in $10,000 (published, 1989: 3.04, 1.78, 1772)", by_year, 2)
    show("Covariates", model.spells.x.groupby(model.spells.unit.to_numpy()).first().mean(), 2)
    draws = 200 if options.quick else 500
    _, post = table_6("Table 6", model, TABLE_6, draws, options.seed)
    show("Section 3.1: the error-component model on the same data", model.error_components(), 4)
    show("Lemma 11: the posterior of the spectrum", post.spectrum().iloc[::16], 4)
    show("Other priors", sensitivity(post, ["half_life", "cv_process", "cv_effect"]))
    if options.quick:
        return
    if options.data:
        model = top_coding(panel, model)
        table_6("Table 6 from 1978", model, TABLE_6, draws, options.seed)
    bent = model.rebuild(box_cox=True, reference=1)
    gmm, post = table_6("Table 6, Box-Cox", bent, TABLE_6_BOX_COX, draws, options.seed)
    show("Tail index", pd.DataFrame({"gmm": gmm.tail_index(), "posterior": post.tail_index()}))


if __name__ == "__main__":
    main()
