"""Many small chains: curves against SciPy, a sweep against Storm, and gradients against the measures themselves."""

from collections.abc import Callable, Iterator
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from threadpoolctl import ThreadpoolController

from experiments.benchmarks._contest import Contest, timed
from experiments.benchmarks._storm import Solver, load_storm, parse
from jaxrel import MarkovChain, batch

CHAINS = 10_000
# Twelve units wear out one by one. Up to eight failures are mended singly, and the ninth stops the system.
STATES, DOWN = 13, 9
MOVES = [(k, k + 1) for k in range(12)] + [(k, k - 1) for k in range(1, 8)] + [(12, 0)]
TYPICAL_RATES = np.array([0.01 * (12 - k) for k in range(12)] + [0.5] * 7 + [0.1])
HORIZON = 100.0

MISSION = 1000.0
TRIPLE = """ctmc
const double lam;
const double mu;
module triple
  failed : [0..3];
  <> failed < 3 -> (3 - failed) * lam : (failed' = failed + 1);
  <> failed > 0 -> mu : (failed' = failed - 1);
endmodule
rewards true : 1; endrewards
"""


def wearing(rates: jax.Array) -> MarkovChain:
    moves = [(*pair, rate) for pair, rate in zip(MOVES, rates, strict=True)]
    return MarkovChain.from_transitions(moves, initial=0, up=range(DOWN), states=range(STATES))


def generator(rates: np.ndarray) -> np.ndarray:
    matrix = np.zeros((STATES, STATES))
    matrix[tuple(np.transpose(MOVES))] = rates
    return matrix - np.diag(matrix.sum(1))


def by_stepping(matrix: np.ndarray, times: np.ndarray) -> np.ndarray:
    step, laws = expm(matrix * times[1]), np.zeros((len(times), STATES))
    law = laws[0] = np.eye(STATES)[0]
    for index in range(1, len(times)):
        law = laws[index] = law.dot(step)
    return laws


def by_expm(matrix: np.ndarray, times: np.ndarray) -> np.ndarray:
    return expm(matrix * times[:, None, None])[:, 0]


def by_solve_ivp(matrix: np.ndarray, times: np.ndarray) -> np.ndarray:
    """LSODA is the quickest of its methods at this accuracy."""
    flow, start = matrix.T.copy(), np.eye(STATES)[0]
    return solve_ivp(lambda _, law: flow.dot(law), (0, times[-1]), start, "LSODA", times, rtol=1e-8, atol=1e-12).y.T


def curves(rates: np.ndarray) -> Iterator[Contest]:
    matrices = [generator(row) for row in rates[:1000]]
    threads = ThreadpoolController()

    def peer(solve: Callable[..., np.ndarray], times: np.ndarray, count: int) -> list[np.ndarray]:
        with threads.limit(limits=1):  # on matrices this small, more BLAS threads only slow SciPy down
            return [solve(matrix, times)[:, :DOWN].sum(1) for matrix in matrices[:count]]

    def contest(kind: str, times: np.ndarray, solvers: dict[str, Callable[..., np.ndarray]], reach: float) -> Contest:
        ours = batch(lambda row: wearing(row).availability(times))
        count = 1000 if kind == "even" else 100
        return Contest(
            f"Availability of {CHAINS:,} chains of {STATES} states at {len(times)} {kind} times, per chain",
            partial(timed, partial(ours, rates)),
            {name: partial(timed, partial(peer, solve, times, count)) for name, solve in solvers.items()},
            dict.fromkeys(solvers, reach),
        )

    yield contest("even", np.linspace(0, HORIZON, 100), {"SciPy expm, then stepping": by_stepping}, 12)
    uneven = np.sort(np.random.default_rng(1).uniform(0, HORIZON, 100))
    yield contest("uneven", uneven, {"SciPy expm": by_expm, "SciPy solve_ivp": by_solve_ivp}, 50)


def triple(lam: ArrayLike, mu: ArrayLike) -> jax.Array:
    """Triple modular redundancy with a perfect voter and one repairer."""
    moves = [(k, k + 1, (3 - k) * lam) for k in range(3)] + [(k + 1, k, mu) for k in range(3)]
    chain = MarkovChain.from_transitions(moves, initial=0, up=[0, 1])
    return jnp.stack([chain.unavailability(), chain.mttf(), chain.unreliability(MISSION)])


def sweep() -> Contest:
    """Storm builds its model once, with the rates as parameters, and that is not timed."""
    storm = load_storm()
    settings = np.array([[1e-4], [0.125]]) * 2 ** np.random.default_rng(2).uniform(-1, 1, (2, CHAINS))
    program, queries = parse(TRIPLE, f"S=? [failed > 1]; R=? [F failed > 1]; P=? [F<={MISSION} failed > 1]")
    model = storm.build_model[storm.RationalFunction](program, queries)
    parameters = sorted(model.collect_all_parameters(), key=lambda parameter: parameter.name)
    instantiator = storm.pars.ModelInstantiator(model)
    points = [
        dict(zip(parameters, map(storm.RationalFunctionCoefficient, pair), strict=True)) for pair in settings.T[:500]
    ]
    formulas = [storm.model_checking(model, query).get_value(model.initial_states[0]) for query in queries[:2]]
    solvers = [Solver(query) for query in queries]

    def by_instances() -> list[list[float]]:
        return [[solve(chain) for solve in solvers] for chain in map(instantiator.instantiate, points)]

    def by_formulas() -> list[list[float]]:
        """A measure at a time is no rational function of the rates, so it still needs an instance."""
        return [
            [*(float(formula.evaluate(point)) for formula in formulas), solvers[2](instantiator.instantiate(point))]
            for point in points
        ]

    peers = {"Storm, instances": by_instances, "Storm, rational functions": by_formulas}
    return Contest(
        f"Unavailability, MTTF and unreliability of {CHAINS:,} triple modular systems, per system",
        partial(timed, partial(batch(triple), *settings)),
        {name: partial(timed, work) for name, work in peers.items()},
        dict.fromkeys(peers, 20),
        tolerance=1e-5,  # Storm stops at 1e-6 by its own estimate
    )


def gradients(rates: np.ndarray) -> Iterator[Contest]:
    measures: dict[str, Callable[[jax.Array], jax.Array]] = {
        "long-run unavailability": lambda row: wearing(row).unavailability(),
        "MTTF": lambda row: wearing(row).mttf(),
        "mean of an unavailability curve": lambda row: wearing(row).unavailability(np.linspace(0, HORIZON, 100)).mean(),
    }

    def column(function: Callable[..., jax.Array]) -> np.ndarray:
        return np.reshape(function(rates), (len(rates), -1))

    for name, measure in measures.items():
        yield Contest(
            f"Gradient in {len(MOVES)} rates of the {name}, per chain",
            partial(timed, partial(column, batch(jax.grad(measure)))),
            {"the measure itself": partial(timed, partial(column, batch(measure)))},
            {"the measure itself": 1 / 5},
            tolerance=None,
        )


def contests() -> Iterator[Contest]:
    rates = TYPICAL_RATES * 2 ** np.random.default_rng(0).uniform(-1, 1, (CHAINS, len(MOVES)))
    yield from curves(rates)
    yield from gradients(rates)
    yield sweep()
