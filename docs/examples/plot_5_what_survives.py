"""
What a sparsifier keeps
=======================

The likeness of every two of 1,797 handwritten digits is a graph of 1.6 million edges. A sparsifier keeps a few in a
hundred, and with them every cut and every eigenvalue. As many of the heaviest edges keep neither.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_digits

import dsgpu

g = dsgpu.implicit.kernel(load_digits().data, neighbors=7)
result = dsgpu.sparsify(g, 0.3, rng=0)
dsgpu.plot.matrices(g, result)

assert result.bound <= 0.3 and result.graph.m < 50_000

# %%
# The band is the certified error.

figure, axes = plt.subplots(1, 2, figsize=(10, 4.5), layout="constrained")
dsgpu.plot.spectra(g, result, ax=axes[0])
dsgpu.plot.cuts(g, result, ax=axes[1])
print(dsgpu.compare(g, result, rng=0))
