"""Run the README's code, and save its figures under the names that the README shows."""

import re
from pathlib import Path

import matplotlib.pyplot as plt

HERE = Path(__file__).parent
readme = (HERE.parents[1] / "README.md").read_text()
exec("".join(re.findall(r"```python\n(.*?)```", readme, re.DOTALL)))
names = re.findall(r"docs/images/(\w+\.png)", readme)
for name, number in zip(names, plt.get_fignums(), strict=True):
    plt.figure(number).savefig(HERE / name, dpi=110)
