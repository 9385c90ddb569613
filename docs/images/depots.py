"""Draw the README's picture, from synthetic data: python docs/images/depots.py"""

from pathlib import Path

import matplotlib.pyplot as plt

import jaxalp

here = Path(__file__).parent
problem = jaxalp.read(here.parent / "examples/depots.lp", uncertain="demand*")
policy = jaxalp.fit(problem, K=3)

figure, ax = plt.subplots(figsize=(6.4, 3.4), layout="constrained")
jaxalp.plots.partition(policy, ["demand_north", "demand_south"], ax=ax)
legend = ax.get_legend()
legend.set_title("Trucks to send")
for text, (north, south) in zip(legend.get_texts(), policy.plans, strict=True):
    text.set_text(f"{text.get_text()}: {north:.0f} north, {south:.0f} south")
ax.set(xlabel="pallets ordered in the north", ylabel="pallets ordered in the south")
ax.set_title("Which plan to use (synthetic example)")
figure.savefig(here / "depots.png", dpi=90)
