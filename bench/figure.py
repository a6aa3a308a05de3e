"""Draw edges against error from the `peers` suite."""

from typing import Any

import numpy as np

from .harness import Row

_BOUND = "Ramanujan bound, sqrt(2 n / edges):\nfor a complete graph with equal\nweights. Uneven ones allow less."


def edges_against_error(rows: list[Row]) -> Any:
    from matplotlib import pyplot

    curves = [row for row in rows if row["suite"] == "peers" and row["case"].startswith("kernel") and "errors" in row]
    figure, ax = pyplot.subplots(figsize=(8.6, 4.2), layout="constrained")
    # Series that nearly coincide stay visible through open markers of different sizes, and dashes.
    for place, (row, marker) in enumerate(zip(curves, "o*sD^v<>PX", strict=False)):
        name = row["case"].removeprefix("kernel, ")
        ours = {"linewidth": 2.5, "markersize": 7}
        theirs = {
            "linewidth": 1.2,
            "fillstyle": "none",
            "markersize": 5 + 5 * (place % 2),
            "linestyle": "--" if place % 2 else "-",
        }
        ax.plot(
            row["sizes"], row["errors"], marker=marker, label=name, **(ours if name.startswith("dsgpu") else theirs)
        )
    sizes, n = np.array(curves[0]["sizes"]), curves[0]["n"]
    ax.plot(
        sizes,
        np.sqrt(2 * n / sizes),
        "k:",
        label=_BOUND,
    )
    ax.set(
        xscale="log",
        yscale="log",
        xlabel="edges kept",
        ylabel="spectral error",
        title=f"A kernel graph on {n:,} points",
    )
    ax.set_xticks(sizes, [f"{size:,}" for size in sizes])
    ax.set_yticks([0.1, 0.3, 1, 3, 10, 30, 100], ["0.1", "0.3", "1", "3", "10", "30", "100"])
    ax.minorticks_off()
    ax.grid(alpha=0.25)
    figure.legend(loc="outside right center", frameon=False)
    return figure
