"""A deep survival model: a network gives each unit a mixture of two Weibull laws, and is trained on mini-batches.

The lives are simulated, so the fitted model can be held against the truth. Run `python examples/deep_survival.py`.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import optax

from jaxrel import Sample, Weibull, log_likelihood
from jaxrel.distributions import Mixture
from jaxrel.inference import brier_score, concordance

UNITS, HELD_OUT, BATCH, STEPS = 20_000, 4_000, 256, 3_000


def true_law(x: jax.Array) -> Mixture:
    """The first feature sets the share of early failures, and the other two the time to wear out."""
    weak = jax.nn.sigmoid(2 * x[:, 0] - 1)
    wear = jnp.exp(1 + 0.5 * jnp.sin(3 * x[:, 1]) - 0.6 * x[:, 2] ** 2)
    return Mixture([Weibull(0.9, 0.3), Weibull(4.0, wear)], jnp.stack([weak, 1 - weak], axis=1))


def law_of(network: eqx.nn.MLP, x: jax.Array) -> Mixture:
    """One law for each row of features."""
    out = jax.vmap(network)(x)
    early = Weibull(jnp.exp(out[:, 0]), jnp.exp(out[:, 1] - 1))
    late = Weibull(jnp.exp(out[:, 2] + 1), jnp.exp(out[:, 3] + 1))
    return Mixture([early, late], jax.nn.softmax(out[:, 4:]))


def train(key: jax.Array, x: jax.Array, sample: Sample) -> eqx.nn.MLP:
    first, draws = jax.random.split(key)
    weights, layers = eqx.partition(eqx.nn.MLP(3, 6, 32, 2, jax.nn.tanh, key=first), eqx.is_array)
    optimizer = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(optax.cosine_decay_schedule(0.01, STEPS)))

    def loss(weights: eqx.nn.MLP, rows: jax.Array) -> jax.Array:
        return -log_likelihood(law_of(eqx.combine(weights, layers), x[rows]), sample[rows], pointwise=True).mean()

    def step(carry: tuple[eqx.nn.MLP, optax.OptState], rows: jax.Array) -> tuple[tuple, None]:
        updates, state = optimizer.update(jax.grad(loss)(carry[0], rows), carry[1])
        return (eqx.apply_updates(carry[0], updates), state), None

    batches = jax.random.randint(draws, (STEPS, BATCH), 0, len(sample))
    (weights, _), _ = jax.lax.scan(step, (weights, optimizer.init(weights)), batches)
    return eqx.combine(weights, layers)


def main() -> dict[str, float]:
    keys = jax.random.split(jax.random.key(0), 4)
    x = jax.random.uniform(keys[0], (UNITS + HELD_OUT, 3), minval=-1, maxval=1)
    life = jax.jit(lambda key: true_law(x).sample(key))(keys[1])
    removed = jax.random.uniform(keys[2], life.shape, maxval=6)
    sample = Sample.from_times(jnp.minimum(life, removed), life <= removed)
    network = train(keys[3], x[:UNITS], sample[:UNITS])

    x, sample, ages = x[UNITS:], sample[UNITS:], jnp.array([[0.2], [1.0], [2.0], [3.0]])
    fitted, truth = law_of(network, x), true_law(x)
    found = {"mean error in reliability": float(jnp.abs(fitted.sf(ages) - truth.sf(ages)).mean())}
    for name, law in {"fitted": fitted, "true": truth}.items():
        found[f"{name} log-likelihood of a unit"] = float(log_likelihood(law, sample) / len(sample))
        found[f"{name} concordance"] = float(concordance(sample, risk=law.cdf(2.0)).value)
        found[f"{name} Brier score at age 2"] = float(brier_score(sample, 2.0, survival=law).value)
    for name, value in found.items():
        print(f"{name}: {value:.4f}")
    return found


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main()
