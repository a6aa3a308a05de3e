"""
One label for each digit
========================

With very few labels, harmonic values collapse: they are nearly the same everywhere, and most points get one class. A
sharper kernel helps. So does Poisson learning, which treats each label as a source of current and takes one solve.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits

import dsgpu

points, truth = load_digits(return_X_y=True)
known = np.arange(10)  # the first ten images are one of each digit
classes = np.eye(10)[truth[known]]
sources = np.zeros((len(points), 10))
sources[known] = classes - classes.mean(axis=0)

sharpness = [1, 2, 5, 10]
harmonic, poisson = [], []
for gamma in sharpness:
    g = dsgpu.implicit.kernel(points, neighbors=7, gamma=gamma)
    harmonic.append(np.mean(dsgpu.interpolate(g, known, classes).argmax(axis=1) == truth))
    potentials = dsgpu.solve(g, sources)
    potentials -= np.average(potentials, axis=0, weights=g @ np.ones(g.n))
    poisson.append(np.mean(potentials.argmax(axis=1) == truth))

figure, ax = plt.subplots(layout="constrained")
ax.plot(sharpness, harmonic, "o-", label="harmonic values")
ax.plot(sharpness, poisson, "s-", label="Poisson learning")
ax.set(xlabel="gamma: larger is sharper", ylabel="share of digits classed right", ylim=(0, 1))
ax.legend()

assert harmonic[0] + 0.2 < poisson[0] and harmonic[0] + 0.2 < harmonic[-1]
