"""
A gravity model on a map
========================

In a gravity model, every two places are joined by the product of their sizes, over the square of their distance. Far
places matter, because there are so many of them. So keeping each place's heaviest links gives the wrong pace to a walk,
while a sparsifier of the same size keeps it.
"""

import matplotlib.pyplot as plt
import numpy as np

import dsgpu

rng = np.random.default_rng(0)
n = 1500
regions = rng.uniform(0, 1000, (12, 2))
positions = regions[rng.integers(12, size=n)] + rng.normal(0, 70, (n, 2))
population = rng.lognormal(9, 1, n)

model = dsgpu.implicit.gravity(positions, population, exponent=2, scale=1.0)
result = dsgpu.sparsify(model, 0.3, rng=0)
dsgpu.plot.flows(result, positions)

# %%
# For comparison, form the whole matrix and keep as many of each place's heaviest links. Then ask all three graphs how
# many steps a walk needs from each place to the largest one.

weights = model @ np.eye(n)
least = np.sort(weights, axis=1)[:, -result.graph.m // n]
heaviest = weights * (weights >= np.minimum.outer(least, least))

capital = int(population.argmax())
exact = np.delete(dsgpu.hitting_times(model, capital), capital)
figure, ax = plt.subplots(layout="constrained")
errors = {}
for name, graph in (("dsgpu", result.graph), ("heaviest links", heaviest)):
    steps = np.delete(dsgpu.hitting_times(graph, capital), capital)
    errors[name] = np.median(abs(steps / exact - 1))
    ax.loglog(exact, steps, ".", label=f"{name}: median error {errors[name]:.0%}")
ax.set(xlabel="steps to the capital, in the whole model", ylabel="steps in the small graph")
ax.legend()

assert errors["dsgpu"] < 0.1 and errors["heaviest links"] > 0.3
