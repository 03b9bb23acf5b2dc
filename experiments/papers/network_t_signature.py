"""The signature of a network whose links may fail together (Zarezadeh and Siavashi, 2017)."""

from typing import Any

import numpy as np
from scipy import stats

from jaxrel import plots
from jaxrel.app import Output
from jaxrel.systems import Signature, Structure, series, signature


def reliability(found: Signature, mean: Any) -> np.ndarray:
    """The sum of s_i P(N < i), for a Poisson number N of failed links."""
    shares = found.probabilities
    return stats.poisson.cdf(np.arange(len(shares)), np.asarray(mean)[..., None]) @ shares


def run(networks: dict[str, list[str]], terminals: list[str], sizes: list[int], poisson_mean: float) -> Output:
    structures = {
        name: Structure.from_network({f"link {i}": tuple(link) for i, link in enumerate(links)}, terminals)
        for name, links in networks.items()
    }
    tied = {name: signature(structure, ties=True) for name, structure in structures.items()}
    plain = {name: signature(structure) for name, structure in structures.items()}
    orders = [signature(series(*map(str, range(n))), ties=True).total for n in sizes]
    values = {
        "ordered_partitions": orders,
        **{name: found.probabilities for name, found in tied.items()},
        "bridge_signature": plain["bridge"].probabilities,
        "bridge_reliability": reliability(tied["bridge"], poisson_mean),
    }
    tables: dict[str, Any] = {"table_1": {"links": sizes, "orders with ties": orders}}
    for name, found in tied.items():
        tables[name] = {
            "fatal failure": np.arange(len(found.counts)) + 1,
            "orders with ties": found.counts.tolist(),
            "signature with ties": found.probabilities,
            "signature": plain[name].probabilities,
        }

    drawing, ax = plots.figure()
    means = np.linspace(0, 4 * poisson_mean, 101)
    for name in networks:
        (line,) = ax.plot(means, reliability(tied[name], means), linestyle="-", label=name.replace("_", "-"))
        ax.plot(means, reliability(plain[name], means), color=line.get_color(), linestyle=":")
    ax.set(xlabel="mean number of failed links", ylabel="reliability", title="With ties (solid) and without (dotted)")
    ax.legend(frameon=False)
    return Output(values=values, tables=tables, figures={"reliability": drawing})
