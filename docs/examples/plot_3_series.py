"""
Two years of a flow table
=========================

If two tables are sparsified one by one, they keep different arcs, and a comparison of the results shows mostly that.
``sparsify_series`` keeps the same arcs in both, so the growth between regions survives.
"""

import matplotlib.pyplot as plt
import numpy as np

import dsgpu

rng = np.random.default_rng(0)
region = np.arange(400) // 40
first = dsgpu.generators.gravity(400, rng=0).to_numpy()
second = first * rng.lognormal(0, 0.15, (10, 10))[region][:, region]

together = dsgpu.sparsify_series([first, second], 0.4, rng=0)
alone = [dsgpu.sparsify(table, 0.4, rng=rng) for table in (first, second)]


def growth(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Of the flow from each region to each, in percent."""
    totals = [table.reshape(10, 40, 10, 40).sum(axis=(1, 3)).ravel() for table in (before, after)]
    return 100 * (totals[1] / totals[0] - 1)


true = growth(first, second)
figure, axes = plt.subplots(1, 2, figsize=(9, 4.5), sharey=True, layout="constrained")
errors = {}
for ax, (name, results) in zip(axes, {"one by one": alone, "as a series": together}.items(), strict=True):
    found = growth(*(result.graph.to_numpy() for result in results))
    errors[name] = np.median(abs(found - true))
    ax.axline((0, 0), slope=1, color="lightgrey")
    ax.plot(true, found, ".")
    ax.set(title=f"{name}: median error {errors[name]:.1f} points", xlabel="true growth, %", ylabel="growth found, %")

assert errors["as a series"] < errors["one by one"] / 2
