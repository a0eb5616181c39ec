# What the notebook's text says. notebooks/run.py runs this after its last cell.
assert final["5%"].iloc[0] < outcome < final["50%"].iloc[0]
assert all(abs(step.mean.iloc[0] - 0.5) < 0.1 for step in steps)
widths = [own.summary().eval("`95%` - `5%`").iloc[0] for own in (steps[0], alone)]
assert widths[0] < widths[1]
impacts = news.set_index(["indicator", "kind"])["impact"]
assert impacts["production", "release"] > 0 > impacts["housing starts", "revision"]
