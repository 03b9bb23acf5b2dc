"""Run the benchmarks on whatever device is present: `python -m experiments.benchmarks [NAME ...]`.

Each module of this folder is one, and yields its work from `contests()`. The peers are in the `bench` extra, but for R
with survival and msm (Debian: r-base-core, r-cran-survival and r-cran-msm).
"""

import argparse
import importlib
import os
import sys
from pathlib import Path

import jax

from experiments.benchmarks._contest import MissingPeerError, hold


def main() -> None:
    names = sorted(path.stem for path in Path(__file__).parent.glob("[a-z]*.py"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(names)}; by default all")
    chosen = parser.parse_args().names or names
    if unknown := set(chosen) - set(names):
        parser.error(f"there is no benchmark {min(unknown)!r}")
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)  # so that compile times are real
    devices = jax.local_devices()
    print(f"JAX {jax.__version__} on {len(devices)} x {devices[0].device_kind}, {os.cpu_count()} cores, float64")

    faults = []
    for name in chosen:
        try:
            for contest in importlib.import_module(f"experiments.benchmarks.{name}").contests():
                if not hold(contest):
                    faults.append(f"The answers differ: {contest.title}")
        except (MissingPeerError, ModuleNotFoundError) as error:
            faults.append(f"{name} did not finish: {error}")
        jax.clear_caches()
    if faults:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    main()
