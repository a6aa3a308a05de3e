"""Stiff Markov chains, beside SciPy's direct and iterative solvers, PyAMG and an earlier release."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse import linalg

import dsgpu

from .graphs import real
from .harness import Bench, Row

_PEER_SECONDS = 5
_RELEASE_SECONDS = 20
_PEER_RTOL = 1e-12


def _grounded(rates: sp.csr_array, root: int, solve: Callable[[sp.csc_array, np.ndarray], np.ndarray]) -> np.ndarray:
    """The jump chain's stationary distribution. The peer is told the likeliest state, which helps it."""
    out = rates.sum(axis=1)
    others = np.delete(np.arange(len(out)), root)
    balance = sp.csr_array(sp.eye_array(len(out)) - (rates / out[:, None]).T)[others]
    mass = np.insert(solve(sp.csc_array(balance[:, others]), -balance[:, [root]].toarray()[:, 0]), root, 1)
    return mass / mass.sum()


def _by_spilu(system: sp.csc_array, b: np.ndarray) -> np.ndarray:
    factor = linalg.LinearOperator(system.shape, linalg.spilu(system).solve)
    return linalg.gmres(system, b, rtol=_PEER_RTOL, M=factor, restart=50, maxiter=10)[0]


def _by_pyamg(system: sp.csc_array, b: np.ndarray) -> np.ndarray:
    import pyamg

    system = sp.csr_matrix(system)
    system.indices, system.indptr = system.indices.astype(np.int32), system.indptr.astype(np.int32)
    return pyamg.smoothed_aggregation_solver(system, symmetry="nonsymmetric").solve(b, tol=_PEER_RTOL, accel="gmres")


def _by_arpack(rates: sp.csr_array, root: int) -> np.ndarray:
    vector = linalg.eigs(sp.csr_array((rates / rates.sum(axis=1)[:, None]).T), 1, which="LR")[1][:, 0].real
    return vector / vector.sum()


_PEERS = {
    "splu": partial(_grounded, solve=lambda system, b: linalg.splu(system).solve(b)),
    "spilu": partial(_grounded, solve=_by_spilu),
    "ARPACK": _by_arpack,
    "PyAMG": partial(_grounded, solve=_by_pyamg),
}


def _peer(bench: Bench, name: str, rates: sp.csr_array, true: np.ndarray) -> Row:
    warnings.simplefilter("ignore")
    found, row = bench.once(lambda: _PEERS[name](rates, int(true.argmax())))
    return row | {"error": float(abs(found / true - 1)[true > 1e-290].max())}


def _stationary(chain: tuple) -> np.ndarray:
    """In closed form, or else by a solve 200 times as strict."""
    rates, mass = chain
    if mass is None:
        return dsgpu.stationary_distribution(dsgpu.Graph.from_scipy(rates, directed=True), rtol=5e-10)
    visits = mass * rates.sum(axis=1)
    return visits / visits.sum()


def _hitting_row(bench: Bench, small: sp.csr_array, rates: sp.csr_array, mass: np.ndarray) -> Row:
    """By Kac's lemma, the mean time to return to a state is 1 over its mass. That checks the times."""
    target = int(mass.argmax())
    times = dsgpu.hitting_times(dsgpu.Graph.from_scipy(rates, directed=True), target)
    row = bench.apart("chain", (small, rates, times), 1, target=target)
    back = 1 + (rates @ times)[target] / rates.sum(axis=1)[target]
    return row | {"error": float(abs(back * mass[target] - 1))}


def chains(bench: Bench) -> None:
    from support.chains import ALL

    for name, make in ALL.items():
        chain = make(bench.pick(4000 if name == "schlogl" else 50_000, 600))
        given = make(bench.pick(3000, 300)).rates, chain.rates, _stationary(chain)
        bench.case(f"{name}, dsgpu", partial(bench.apart, "chain", given, 3))
        bench.case(f"{name}, dsgpu, hitting times", partial(_hitting_row, bench, *given))
        if bench.release:
            bench.case(f"{name}, release", partial(bench.apart, "chain", given, 3, earlier=True), _RELEASE_SECONDS)
        for peer in _PEERS:
            bench.case(f"{name}, {peer}", partial(_peer, bench, peer, *given[1:]), _PEER_SECONDS)
    chain = ALL["driven2d"](bench.pick(1_000_000, 900))
    given = ALL["driven2d"](3000).rates, chain.rates, _stationary(chain)
    bench.case("a million states, dsgpu", partial(bench.apart, "chain", given, 1))
    bench.case("a million states, splu", partial(_peer, bench, "splu", *given[1:]))
    for name in ("power", "facebook"):
        bench.case(f"resistances, {name}", lambda name=name: bench.with_release("resistances", real(name), 5))
