"""A neural generator: a network gives each unit the rates of its own chain, and is trained on a panel in mini-batches.

The panel is simulated, so the fitted rates can be held against the truth. Run `python examples/neural_generator.py`.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxrel import MarkovChain
from jaxrel.markov import Panel, PanelScheme

UNITS, HELD_OUT, BATCH, STEPS = 8_000, 2_000, 64, 1_000
MOVES = [("good", "worn"), ("worn", "good"), ("worn", "failed")]
SITES = jnp.array([-0.4, 0.0, 0.5])  # what each site adds to the log of the rate of repair


def chain_of(log_rates: jax.Array) -> MarkovChain:
    moves = [(*move, rate) for move, rate in zip(MOVES, jnp.exp(log_rates), strict=True)]
    return MarkovChain.from_transitions(moves, initial="good", up=["good", "worn"])


def true_chain(x: dict[str, jax.Array]) -> MarkovChain:
    """Wear is least at a middling load, and heat hastens failure only under load."""
    load, heat = x["sensors"]
    return chain_of(jnp.stack([-1.5 + 1.2 * load**2, -1.0 + SITES[x["site"]], -1.5 + 0.6 * heat * (1 + load)]))


class Generator(eqx.Module):
    """From one unit's covariates to its chain. The site is an integer, which picks a row of the embedding."""

    sites: jax.Array
    network: eqx.nn.MLP

    def __call__(self, x: dict[str, jax.Array]) -> MarkovChain:
        return chain_of(self.network(jnp.concatenate([x["sensors"], self.sites[x["site"]]])) - 1)


def train(random: np.random.Generator, panel: Panel) -> Generator:
    start = Generator(
        jnp.asarray(random.normal(0, 0.3, (3, 2))), eqx.nn.MLP(4, 3, 24, 2, jax.nn.silu, key=jax.random.key(1))
    )
    weights, layers = eqx.partition(start, eqx.is_array)
    optimizer = optax.adam(optax.cosine_decay_schedule(0.02, STEPS))

    def loss(weights: Generator, units: jax.Array) -> jax.Array:
        return -panel[units].log_likelihood(eqx.combine(weights, layers), pointwise=True).mean()

    def step(carry: tuple[Generator, optax.OptState], units: jax.Array) -> tuple[tuple, None]:
        updates, state = optimizer.update(jax.grad(loss)(carry[0], units), carry[1])
        return (eqx.apply_updates(carry[0], updates), state), None

    batches = random.integers(len(panel), size=(STEPS, BATCH))
    (weights, _), _ = jax.lax.scan(step, (weights, optimizer.init(weights)), jnp.asarray(batches))
    return eqx.combine(weights, layers)


def covariates(random: np.random.Generator, units: int) -> dict[str, np.ndarray]:
    return {"sensors": random.uniform(-1, 1, (units, 2)), "site": random.integers(len(SITES), size=units)}


def main() -> dict[str, float]:
    random = np.random.default_rng(0)
    scheme = PanelScheme(UNITS, np.arange(9.0), exact="failed", covariates=covariates(random, UNITS))
    panel = jax.jit(lambda scheme, key: scheme.sample(key, true_chain))(scheme, jax.random.key(0))
    fitted = train(random, panel)

    both = jax.jit(jax.vmap(lambda x: (true_chain(x).rates, fitted(x).rates)))
    true_logs, logs = np.log(both(covariates(random, HELD_OUT)))
    found = {}
    for (source, target), true, own in zip(MOVES, true_logs.T, logs.T, strict=True):
        found[f"error in the log rate {source}->{target}"] = float(np.sqrt(np.mean((own - true) ** 2)))
        found[f"error of the best constant {source}->{target}"] = float(true.std())
    for name, value in found.items():
        print(f"{name}: {value:.4f}")
    return found


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main()
