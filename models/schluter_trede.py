"""Schluter and Trede (2011): continuous-time income from time-aggregated panel data."""

import pandas as pd
from common import announce, arguments, show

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
    gmm, mle = model.fit("gmm"), model.fit()
    post = model.sample(*((200, 2) if options.quick else ()), seed=options.seed)
    table = bm.compare(gmm, mle, post, derived=True).filter(regex="gmm$|mle$|_se|_mean|_sd")
    table.insert(0, "published", pd.Series(TABLE_6))
    show("Table 6 (published: the PSID 1989-96, another extract)", table, 4)
    show("J test", gmm.j_test())
    show("Section 3.1: the error-component model on the same data", model.error_components(), 4)
    if not options.quick:
        bent = bm.IncomeProcess(
            panel, "earnings", "person", "year", box_cox=True, reference=1, **spec
        ).fit()
        show("Box-Cox (published: box_cox -0.1098, s.e. 0.0576)", bent.summary(), 4)
        show("Tail index", bent.tail_index())


if __name__ == "__main__":
    main()
