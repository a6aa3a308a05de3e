"""
A Markov chain with two deep wells
==================================

A particle hops along a line, and a high barrier parts two wells. It so rarely crosses that rounding hides the crossings
from a general solver, which then gives the wrong share to each well. dsgpu eliminates states without subtracting, and
so gets every probability right, however small it is.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

import dsgpu

x = np.linspace(-1.5, 1.5, 3000)
energy = 60 * (x**2 - 1) ** 2 + x
rise = np.diff(energy)
rates = sp.diags_array([np.exp(rise / 2), np.exp(-rise / 2)], offsets=[-1, 1])
generator = sp.csr_array(rates - sp.diags_array(rates.sum(axis=1)))

found = dsgpu.stationary_distribution(generator)

# %%
# The usual way is to fix one probability and to solve for the others. This chain's true answer is known.

balance = generator.T.tocsc()
usual = np.r_[1, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray()[:, 0])]
true = np.exp(-energy) / np.exp(-energy).sum()

figure, ax = plt.subplots(layout="constrained")
ax.semilogy(x, true, color="lightgrey", linewidth=6, label="true")
ax.semilogy(x, found, label="dsgpu")
ax.semilogy(x, abs(usual / usual.sum()), "--", label="SciPy's spsolve")
ax.set(xlabel="position", ylabel="stationary probability")
ax.legend()

assert np.allclose(found, true, rtol=1e-9, atol=0)
