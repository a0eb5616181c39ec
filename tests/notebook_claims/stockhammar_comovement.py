# What the notebook's text says. notebooks/run.py runs this after its last cell.
assert 0.9 < table["lead"].median() < 1.4
assert table["y_period"].max() > 5 * table["y_period"].min()
assert granger["pvalue"].iloc[0] < 0.01 < 0.1 < granger["pvalue"].iloc[1]
