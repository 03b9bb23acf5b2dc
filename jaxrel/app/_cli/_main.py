"""The `jaxrel` command. Exit status: 0 done, 1 no estimate exists, 2 bad input, 70 a fault of jaxrel's own.

A grid with runs that have failed or are missing gives 3.
"""

import io
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import jax
import typer
from typer.models import OptionInfo

import jaxrel
from jaxrel.app import _kinds
from jaxrel.app._cli import _exits, _fit_command, _grid_command, _run_command, _start_up
from jaxrel.app._errors import InputError
from jaxrel.app._kinds._fit._schema import COMMON
from jaxrel.app._output import _results
from jaxrel.app._output._terminal import say
from jaxrel.app._runs import _team
from jaxrel.app._runs._shards import Flags, Shard

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Words = list[str] | None
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the results of an earlier run.")]
Device = Annotated[_start_up.Device | None, typer.Option(help="Compute here or stop. Default: the best installed.")]
Float32 = Annotated[bool, typer.Option("--float32", help="Compute in float32, as a TPU needs: about 4 digits.")]


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line, by default in float64, and exit."""
    jax.config.update("jax_enable_x64", True)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a title may hold letters that the terminal lacks
    with _exits.explained(), _start_up.cache_kept():
        app(_fit_command.spread(sys.argv[1:] if arguments is None else arguments), prog_name="jaxrel")


def _flag(value: str, description: str, *names: str) -> OptionInfo:
    return typer.Option(*names, metavar=value, help=description)


def _pairs(key: str, description: str) -> OptionInfo:
    return _flag(f"{_fit_command.PAIRS[key]}...", description)


def _switch(name: str, description: str) -> OptionInfo:
    return typer.Option(name, help=description)


def _show_version(asked: bool) -> None:
    if asked:
        say(f"jaxrel {jaxrel.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Reliability estimation on JAX: lifetime fits, Monte Carlo studies and state models."""


_USUAL = f"Default: {' '.join(COMMON)}."
_FIT_EXAMPLES = """\b
Examples:
  jaxrel fit pumps.csv --dist weibull lognormal --at 5000 --out pumps
  jaxrel fit pumps.csv --dist weibull3 --b-life 1 10 --interval profile --confidence 0.9
  jaxrel fit survivors.csv --fixed shape=2 --confidence 0.9
  jaxrel fit plant.xlsx --sheet Pumps --suspended Overhaul --as-of 2025-12-31
  jaxrel fit plant.xlsx --sheet Pumps --time 'Repair (h)' --skip-empty
  jaxrel fit returns.csv --cause 'Failure Mode'
  jaxrel fit work_orders.csv --asset Equipment --as-of 2025-12-31
"""


@app.command(epilog=_FIT_EXAMPLES)
@_fit_command.with_table_options
def fit(
    file: Annotated[str, typer.Argument(help="A table of lifetimes: CSV, TSV or a workbook, or - for standard input.")],
    dist: Annotated[
        Words,
        _flag(
            "FAMILY...",
            f"Families to fit, such as weibull, weibull3, 'mixture(weibull, weibull)', 'cured(weibull)' or "
            f"laws.py:Name; or cox. {_USUAL}",
        ),
    ] = None,
    at: Annotated[Words, _flag("TIME...", "Ages at which to give reliability, in the unit of the data.")] = None,
    b_life: Annotated[Words, _flag("PERCENT...", "Give the ages by which these percentages fail. Default: 10.")] = None,
    fixed: Annotated[
        Words, _pairs("fixed", "Hold a parameter, as shape=2. With no failures, this gives the Weibayes bound.")
    ] = None,
    method: Annotated[
        str | None, _flag("mle|rrx|rry", "Maximum likelihood, or median-rank regression on X or Y. Default: mle.")
    ] = None,
    interval: Annotated[
        str | None, _flag("delta|profile", "Fisher-matrix bounds, or likelihood-ratio bounds. Default: delta.")
    ] = None,
    confidence: Annotated[str | None, _flag("P", "In place of --level, the confidence of one-sided bounds.")] = None,
    level: Annotated[str | None, _flag("P", "The level of the two-sided intervals. Default: 0.95.")] = None,
    by: Annotated[str | None, _flag("COLUMN", "Fit each group that this column names.")] = None,
    covariates: Annotated[
        Words, _flag("COLUMN...", "Columns that stretch or shrink life: accelerated failure time.")
    ] = None,
    hazards: Annotated[bool, _switch("--hazards", "Let the covariates multiply the hazard instead.")] = False,
    baseline: Annotated[
        Words, _pairs("baseline", "The category that the others are compared with. Default: the first in sorted order.")
    ] = None,
    stress: Annotated[
        Words, _pairs("stress", "A stress and its relation to life: arrhenius, eyring, power or linear.")
    ] = None,
    steps: Annotated[
        Words, _flag(f"{_fit_command.STEP}...", "The steps of a step-stress test: from=0,volts=2 from=250,volts=3.")
    ] = None,
    schedule: Annotated[
        str | None, _flag("COLUMN", "Names each unit's schedule of steps. Each step then has schedule=LABEL too.")
    ] = None,
    temperature: Annotated[
        str | None, _flag("UNIT", "Of a thermal stress: celsius, kelvin or fahrenheit. Default: from its header.")
    ] = None,
    use: Annotated[
        Words, _pairs("use", "The value of every stress and covariate at which to give life and reliability.")
    ] = None,
    strata: Annotated[Words, _flag("COLUMN...", "With --dist cox, labels that each have their own baseline.")] = None,
    ties: Annotated[str | None, _flag("RULE", "With --dist cox: efron or breslow. Default: efron.")] = None,
    cluster: Annotated[str | None, _flag("COLUMN", "Labels of dependent rows, for cluster-robust errors.")] = None,
    as_json: Annotated[bool, _switch("--json", "Print only JSON. What was read goes to standard error.")] = False,
    out: Annotated[Path | None, _flag("DIR", "Also write results and a report here. Default: no files.")] = None,
    overwrite: Overwrite = False,
    device: Device = None,
    float32: Float32 = False,
    **table_options: object,
) -> None:
    """Fit lifetime laws to a table, rank them, and report on the best."""
    flags: dict[str, object]
    flags = {"dist": dist, "at": at, "level": level, "by": by, "covariates": covariates, "hazards": hazards}
    flags |= {"baseline": baseline, "stress": stress, "temperature": temperature, "use": use, **table_options}
    flags |= {"strata": strata, "ties": ties, "cluster": cluster, "steps": steps, "schedule": schedule}
    flags |= {"b_life": b_life, "fixed": fixed, "method": method, "interval": interval, "confidence": confidence}
    with _exits.stoppable(advice=""):
        _start_up.request(device)
        if _fit_command.take_table(file, grouped=by is not None):
            _start_up.compile_quickly()
        _start_up.start(device, float32=float32)
        estimated = _fit_command.fit(file, flags, out, as_json=as_json, overwrite=overwrite)
    raise typer.Exit(0 if estimated else 1)


@app.command(short_help="Run configs, and write results and a report for each.")
def run(
    configs: Annotated[
        list[Path], typer.Argument(metavar="CONFIG...", help="YAML configs. All are checked before any runs.")
    ],
    out: Annotated[Path | None, _flag("DIR", "The folder for results. Default: results/<config name>.")] = None,
    overrides: Annotated[
        Words, _flag("KEY=VALUE", "Set a key in every config: parameters.mu=0.2. Repeat it for more.", "--set")
    ] = None,
    overwrite: Overwrite = False,
    device: Device = None,
    float32: Float32 = False,
    resume: Annotated[
        bool, _switch("--resume", "Go on from where an earlier run stopped, or start if there is none.")
    ] = False,
    shard: Annotated[
        str | None, _flag("I/N", "Do every Nth run of a grid, starting with the Ith. I counts from 1, up to N.")
    ] = None,
    distributed: Annotated[bool, _switch("--distributed", "Share the work among processes.")] = False,
    coordinator: Annotated[
        str | None, _flag("HOST:PORT", "Where process 0 listens. Default: from the scheduler.")
    ] = None,
    processes: Annotated[int | None, _flag("N", "How many processes there are, with --coordinator.")] = None,
    rank: Annotated[int | None, _flag("I", "Which process this is, from 0, with --coordinator.")] = None,
) -> None:
    """Run configs, and write results.json, tables, figures and a report for each."""
    flags = Flags(overwrite, resume, None if shard is None else Shard.parse(shard))
    _start_up.request(device)
    with _exits.stoppable(), _team.join(distributed, coordinator, processes, rank) as team:
        _start_up.start(device, float32=float32)
        status = _run_command.run_all(configs, overrides or (), out, team, flags)
    raise typer.Exit(status)


@app.command(short_help="Gather the finished runs of a grid, and name the missing ones.")
def collect(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Folders of one grid, such as its shards'.")],
    out: Annotated[
        Path | None, _flag("DIR", "Copy the runs here. Default: one DIR itself, or else results/<config name>.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Gather the finished runs of a grid, write grid.csv and the report, and name the runs that are missing."""
    with _exits.stoppable(advice=""):
        status = _grid_command.collect(folders, out, overwrite=overwrite)
    raise typer.Exit(status)


@app.command()
def new(kind: Annotated[str | None, typer.Argument(help=f"One of: {', '.join(_kinds.STARTERS)}.")] = None) -> None:
    """Print a starter config that runs as it is."""
    if kind is None:
        kinds = "".join(f"\n  {name:13}{purpose}" for name, purpose in _kinds.STARTERS.items())
        raise InputError(f"expected a kind, as in `jaxrel new fit > pumps.yaml`:{kinds}")
    say(_kinds.starter(kind), end="")


@app.command()
def schema() -> None:
    """Print the JSON Schema of configs, for editors."""
    from jaxrel.app import _json_schema

    say(_json_schema.text(), end="")


@app.command()
def devices() -> None:
    """List the devices that JAX computes on."""
    say(f"JAX {jax.__version__}, float64")
    for device in _results.devices():
        say("{platform}:{id}  {kind}".format(**device))


@app.command()
def check(
    device: Device = None,
    float32: Float32 = False,
    out: Annotated[Path, _flag("FILE", "Where to write the report.")] = Path("jaxrel-check.txt"),
) -> None:
    """Run every engine on the device, compare with float64 on the CPU, and time a few batches on both."""
    _start_up.request(device, beside_cpu=True)
    _start_up.start(device, float32=float32)
    from jaxrel.app._check._run import run_check

    with _exits.stoppable(""):
        status = run_check(out)
    raise typer.Exit(status)
