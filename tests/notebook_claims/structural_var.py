# What the notebook's text says. notebooks/run.py runs this after its last cell.
assert evidence[2] - evidence[1] > 3 * abs(evidence[6] - evidence[4])
assert (comparison["post_sd"] < comparison["mle_se"]).mean() > 0.8
recursive = shocks.impulse_response(8).loc["rate"]
assert recursive.loc[("gdp", 8), "upper"] < 0 < recursive.loc[("unemployment", 8), "lower"]
assert recursive.loc[("prices", 2), "estimate"] > 0
widths = [
    np.ptp(x.loc[("gdp", 4), ["lower", "upper"]])
    for x in (recursive, signs.impulse_response(4).loc["policy"])
]
assert widths[1] > 2 * widths[0]
robust = bm.VAR(table).sample(seed=1).identify().impulse_response(8).loc[("rate", "gdp", 8)]
assert robust["estimate"] > recursive.loc[("gdp", 8), "estimate"] / 2
assert effects["by policy"].iloc[7] < 0 < effects["by any shock"].iloc[0]
