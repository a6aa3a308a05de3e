"""Hard Markov chains of about n states, as rates. Half of them have a stationary vector in closed form."""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree


class Chain(NamedTuple):
    rates: sp.csr_array  # irreducible, with no diagonal
    known: np.ndarray | None = None  # the share of time at each state


def _from_arcs(arcs, n, mass=None):
    """`arcs` lists (tails, heads, rates). Only the largest strong component is kept."""
    src, dst, rate = (np.concatenate([np.ravel(part) for part in column]) for column in zip(*arcs, strict=True))
    is_arc = (src != dst) & (rate > 0)
    rates = sp.csr_array((rate[is_arc].astype(float), (src[is_arc], dst[is_arc])), (n, n))
    label = connected_components(rates, connection="strong")[1]
    largest = np.flatnonzero(label == np.bincount(label).argmax())
    return Chain(rates[largest][:, largest], None if mass is None else mass.ravel() / mass.sum())


def _on_lattice(shape, moves, mass=None):
    """`moves` maps a step to its rate at each point. A step out of the box is blocked."""
    here = np.indices(shape).reshape(len(shape), -1)
    arcs = []
    for step, rate in moves.items():
        there = here + np.array(step)[:, None]
        inside = np.flatnonzero(((there >= 0) & (there < np.array(shape)[:, None])).all(axis=0))
        arcs.append(
            (inside, np.ravel_multi_index(there[:, inside], shape), np.broadcast_to(rate, shape).ravel()[inside])
        )
    return _from_arcs(arcs, here.shape[1], mass)


def tandem(n):
    """Two finite queues in series, with blocking."""
    side = round(n**0.5)
    return _on_lattice((side, side), {(1, 0): 1.0, (-1, 1): 1.1, (0, -1): 1.05})


def jackson(n):
    """A closed network of four stations with one-way routing, which has a product form."""
    jobs = round((6 * n) ** (1 / 3)) - 2
    routes = {(0, 1): 0.7, (0, 2): 0.3, (1, 2): 0.6, (1, 3): 0.4, (2, 3): 1.0, (3, 0): 1.0}
    load = np.array([1, 0.9, 0.7, 0.5])
    service = np.array([1, 0.7, 0.72, 1]) / load
    queues = np.indices((jobs + 1,) * 3).reshape(3, -1)
    queues = queues[:, queues.sum(axis=0) <= jobs]
    number = np.zeros((jobs + 1,) * 3, int)
    number[tuple(queues)] = np.arange(queues.shape[1])
    queues = np.vstack([queues, jobs - queues.sum(axis=0)])
    arcs = []
    for (station, onward), chance in routes.items():
        busy = np.flatnonzero(queues[station])
        after = queues[:, busy] + (np.eye(4, dtype=int)[onward] - np.eye(4, dtype=int)[station])[:, None]
        arcs.append((busy, number[tuple(after[:3])], np.full(len(busy), service[station] * chance)))
    return _from_arcs(arcs, queues.shape[1], np.exp(np.log(load) @ queues))


def toggle(n):
    """The master equation of a genetic switch, whose two wells deepen with n."""
    side = round(n**0.5)
    a, b = np.indices((side, side))

    def made(repressor, most):
        return side * (0.02 + most / (1 + (repressor / (0.2 * side)) ** 2))

    return _on_lattice((side, side), {(1, 0): made(b, 0.7), (0, 1): made(a, 0.68), (-1, 0): a, (0, -1): b})


def schlogl(n):
    """Schlögl's bistable birth and death."""
    volume, k = n / 660, np.arange(n, dtype=float)
    birth = 0.015 * k * (k - 1) / volume + 200 * volume
    death = 1e-4 / 6 * k * (k - 1) * (k - 2) / volume**2 + 3.5 * k
    logarithm = np.r_[0, np.log(birth[:-1].astype(np.longdouble) / death[1:]).cumsum()]
    return _on_lattice((n,), {(1,): birth, (-1,): death}, np.exp(logarithm - logarithm.max()).astype(float))


def _stirred(mass, streams):
    """Diffusion, plus a circulation round each square of the lattice, which leaves `mass` stationary."""

    def end(array, axis, which):
        """The lower or the upper end of each step along an axis."""
        return array[(slice(None),) * axis + (slice(1, None) if which else slice(None, -1),)]

    flux = [np.zeros(end(mass, axis, 0).shape) for axis in range(mass.ndim)]
    for (first, second), stream in streams.items():
        circulation = end(end(stream * mass, first, 0), second, 0)
        for axis, other, sign in ((first, second, 1), (second, first, -1)):
            end(flux[axis], other, 0)[...] += sign * circulation
            end(flux[axis], other, 1)[...] -= sign * circulation
    number = np.arange(mass.size).reshape(mass.shape)
    arcs = []
    for axis, net in enumerate(flux):
        low, high = end(mass, axis, 0), end(mass, axis, 1)
        diffusion = np.sqrt(low) * np.sqrt(high)
        arcs.append((end(number, axis, 0), end(number, axis, 1), (diffusion + net.clip(0, None)) / low))
        arcs.append((end(number, axis, 1), end(number, axis, 0), (diffusion - net.clip(None, 0)) / high))
    return _from_arcs(arcs, mass.size, mass)


def driven(n, dimensions=2, peclet=100):
    """Convection cells in a square, or a swirl in a cube."""
    side = round(n ** (1 / dimensions))
    angles = 2 * np.pi * (np.indices((side,) * dimensions) + 1) / side
    speed = peclet * side / (2 * np.pi)
    if dimensions == 2:
        x, y = angles
        return _stirred(
            np.exp(2 * np.cos((5 * x + 3 * y) / (2 * np.pi))), {(0, 1): speed / 2 * np.sin(2 * x) * np.sin(2 * y)}
        )
    x, y, z = angles
    streams = {(0, 1): speed * np.sin(x) * np.sin(y), (1, 2): speed / 2 * np.sin(y) * np.sin(z / 2)}
    return _stirred(np.exp(np.cos(x + y) + np.sin(z)), streams)


def wells(n, barrier=25, dimensions=2):
    """Two uneven wells along each axis, `barrier` kT deep, with a circulation."""
    side = round(n ** (1 / dimensions))
    place = 2.8 * (np.indices((side,) * dimensions) + 0.5) / side - 1.4
    energy = barrier * ((place**2 - 1) ** 2).sum(axis=0) + place[0] + place[1] / 2
    return _stirred(np.exp(-energy), {(0, 1): 3.0})


def _flowed(velocity, points, step, steps):
    """By the classical Runge-Kutta method, from time 0."""
    for time in (step * np.arange(steps)).tolist():
        first = velocity(points, time)
        second = velocity(points + step / 2 * first, time + step / 2)
        third = velocity(points + step / 2 * second, time + step / 2)
        points = points + step / 6 * (first + 2 * second + 2 * third + velocity(points + step * third, time + step))
    return points


def gyre(n):
    """Ulam's method for one period of the double gyre, with nine points in each box."""
    side = round((n / 2) ** 0.5)

    def velocity(points, time):
        x, y = points
        sway = 0.25 * np.sin(2 * np.pi * time)
        phase, slope = np.pi * (sway * x * x + (1 - 2 * sway) * x), 2 * sway * x + 1 - 2 * sway
        return np.pi / 4 * np.array([-np.sin(phase) * np.cos(np.pi * y), np.cos(phase) * np.sin(np.pi * y) * slope])

    def box(points):
        return np.ravel_multi_index((points * side).astype(int), (2 * side, side), mode="clip")

    cells = np.indices((6 * side, 3 * side)).reshape(2, -1)
    points = (cells + np.random.default_rng(0).random(cells.shape)) / (3 * side)
    return _from_arcs(
        [(box(points), box(_flowed(velocity, points, 0.125, 8)), np.full(cells.shape[1], 1 / 9))], 2 * side**2
    )


def lorenz(n):
    """A Markov state model of the Lorenz flow, from counts of transitions between boxes."""

    def velocity(points, _):
        x, y, z = points
        return np.array([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z])

    points = _flowed(velocity, 8 * np.random.default_rng(0).normal(size=(3, n // 20)) + [[0], [0], [25]], 0.02, 500)
    boxes = []
    for _ in range(400):
        points = _flowed(velocity, points, 0.02, 2)
        boxes.append(np.ravel_multi_index(((points + 50) * (n / 3500) ** 0.5).astype(int), (2**20,) * 3))
    distinct, state = np.unique(boxes, return_inverse=True)
    state = state.reshape(len(boxes), -1)
    return _from_arcs([(state[:-1], state[1:], 1 / np.bincount(state.ravel())[state[:-1]])], len(distinct))


def velocity(n, k=15):
    """RNA velocity: the nearest neighbours on a sheet that forks into two fates, weighted towards the flow."""
    rng = np.random.default_rng(0)
    time, fate = rng.random(n), rng.choice([-1, 1], n)
    cells = np.c_[time, 0.8 * fate * (time - 0.4).clip(0, None) + rng.uniform(-0.12, 0.12, n)]
    heading = np.c_[np.ones(n), 0.8 * fate * (time > 0.4)] + rng.normal(size=(n, 2))
    nearest = KDTree(cells).query(cells, k + 1)[1][:, 1:]
    steps = cells[nearest] - cells[:, None]
    cosine = (
        (steps * heading[:, None]).sum(axis=2)
        / np.linalg.norm(steps, axis=2)
        / np.linalg.norm(heading, axis=1)[:, None]
    )
    chance = np.exp(4 * cosine) / np.exp(4 * cosine).sum(axis=1, keepdims=True)
    own = np.arange(n).repeat(k)
    return _from_arcs([(own, nearest, 0.8 * chance + 0.1 / k), (nearest, own, np.full(n * k, 0.1 / k))], n)


def roads(n):
    """A grid of streets, most of them one-way, with blocks missing and uneven traffic."""
    rng, side = np.random.default_rng(0), round(n**0.5)
    corners = np.arange(side * side).reshape(side, side)
    arcs = []
    for streets in (corners, corners.T):
        way = rng.choice([-1, 0, 1], (side, 1), p=[0.35, 0.3, 0.35])
        traffic = np.exp(rng.normal(size=(side, 1)) + 0.5 * rng.normal(size=(side, side - 1)))
        traffic *= rng.random(traffic.shape) > 0.15
        arcs += [
            (streets[:, :-1], streets[:, 1:], traffic * (way >= 0)),
            (streets[:, 1:], streets[:, :-1], traffic * (way <= 0)),
        ]
    return _from_arcs(arcs, side * side)


def cycle(n):
    """A one-way ring with faint random chords."""
    rng, ring = np.random.default_rng(0), np.arange(n)
    chords = rng.integers(n, size=n // 3), rng.integers(n, size=n // 3), 10 ** rng.uniform(-6, -2, n // 3)
    return _from_arcs([(ring, (ring + 1) % n, np.ones(n)), chords], n)


def web(n):
    """Sites and pages of power-law sizes and degrees. Each site has its own small share of links that leave it."""
    rng = np.random.default_rng(0)
    pages = np.minimum(20 * (1 + rng.pareto(1.1, n)), n / 20).astype(int)
    pages = pages[pages.cumsum() < 1.2 * n]
    site = np.arange(len(pages)).repeat(pages)
    src = np.arange(len(site)).repeat(np.minimum(4 * (1 + rng.pareto(1.7, len(site))), 500).astype(int))
    leaves = rng.random(len(src)) < (10 ** rng.uniform(-3, -0.7, len(pages)))[site[src]]
    linked = np.where(leaves, site[rng.integers(len(site), size=len(src))], site[src])
    dst = (pages.cumsum() - pages)[linked] + (pages[linked] * rng.random(len(src)) ** 3).astype(int)
    return _from_arcs([(src, dst, np.ones(len(src)))], len(site))


def product(n, parts=5):
    """Independent one-way rings with a reset, each 30 times as slow as the last."""
    rng, size = np.random.default_rng(0), round(n ** (1 / parts))
    rates, mass, ring = sp.csr_array((1, 1)), np.ones(1), np.arange(size)
    for part in range(parts):
        onward, reset = np.exp(rng.normal(size=size)), 0.3 * rng.random(size) * (ring % (size - 1) > 0)
        one = _from_arcs([(ring, (ring + 1) % size, onward), (ring, 0 * ring, reset)], size).rates
        rates = sp.kronsum(one / 30.0**part, rates, format="coo")
        mass = np.kron(mass, np.r_[1, onward[:-1] / (onward + reset)[1:]].cumprod())
    return _from_arcs([(rates.row, rates.col, rates.data)], len(mass), mass)


ALL = {
    **{make.__name__: make for make in (tandem, jackson, toggle, schlogl, wells, gyre, lorenz, velocity)},
    **{make.__name__: make for make in (roads, cycle, web, product)},
    "driven2d": driven,
    "driven3d": partial(driven, dimensions=3),
    "deep": partial(wells, barrier=100),
    "wells3d": partial(wells, dimensions=3),
}
