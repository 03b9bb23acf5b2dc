"""The `jaxrel` command. Exit status: 0 done, 1 no estimate exists, 2 bad input."""

import io
import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import jax
import typer

import jaxrel
from jaxrel.app import _cache, _config, _folder, _hardware, _kinds, _results, _run_command, _runner, _signals, _team
from jaxrel.app._errors import InputError
from jaxrel.distributions import families

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the results of an earlier run.")]
Device = Annotated[_hardware.Device | None, typer.Option(help="Compute here or stop. Default: the best installed.")]
Float32 = Annotated[bool, typer.Option("--float32", help="Compute in float32, as a TPU needs: about 4 digits.")]

_SMALL_TABLE_BYTES = 200_000


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line, by default in float64, and exit."""
    jax.config.update("jax_enable_x64", True)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a title may hold letters that the terminal lacks
    try:
        with _cache.kept():
            app(_spread_families(sys.argv[1:] if arguments is None else arguments), prog_name="jaxrel")
    except InputError as error:
        typer.echo(f"error: {error}", err=True)
        sys.exit(2)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"jaxrel {jaxrel.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Reliability estimation on JAX: lifetime fits, Monte Carlo studies and state models."""


@app.command()
def fit(
    file: Annotated[Path, typer.Argument(help="A CSV table: time and event, or lower and upper; count; entry.")],
    dist: Annotated[
        list[str] | None, typer.Option(metavar="FAMILY...", help="Families to fit. Default: the common ones.")
    ] = None,
    ignore: Annotated[list[str] | None, typer.Option(metavar="COLUMN", help="A column to leave unread.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print only JSON.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Also write results and a report here.")] = None,
    overwrite: Overwrite = False,
    device: Device = None,
    float32: Float32 = False,
) -> None:
    """Fit lifetime laws to a table and rank them."""
    from jaxrel.app._kinds._fit import FitFindings

    if not file.is_file():
        raise InputError(f"{file}: no such file")
    _hardware.request(device)
    if file.stat().st_size < _SMALL_TABLE_BYTES:
        _hardware.compile_quickly()
    _hardware.start(device, float32=float32)
    content = {"kind": "fit", "data": file.name, "ignore": ignore or [], "plot": out is not None}
    command = ["jaxrel", "fit", str(file)]
    for option, names in (("--dist", dist), ("--ignore", ignore)):
        command += [word for name in names or [] for word in (option, name)]
    job = _config.validate(content | ({"dist": dist} if dist else {}), file, command)
    if out is not None:
        _folder.choose(out, file.stem, overwrite=overwrite)
    findings = _perform(job, out, overwrite=overwrite, quiet=as_json).findings
    assert isinstance(findings, FitFindings)
    if as_json:
        typer.echo(json.dumps({"fits": findings.fits}, indent=2, allow_nan=False))
    raise typer.Exit(0 if findings.estimated else 1)


@app.command()
def run(
    configs: Annotated[list[Path], typer.Argument(metavar="CONFIG...", help="YAML configs.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for results. Default: results/<config name>.")
    ] = None,
    overrides: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key: parameters.mu=0.2.")
    ] = None,
    overwrite: Overwrite = False,
    device: Device = None,
    float32: Float32 = False,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from where an earlier run stopped.")] = False,
    distributed: Annotated[bool, typer.Option("--distributed", help="Share the work among processes.")] = False,
    coordinator: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Where process 0 listens.")] = None,
    processes: Annotated[int | None, typer.Option(metavar="N", help="How many processes there are.")] = None,
    rank: Annotated[int | None, typer.Option(metavar="I", help="Which this one is, from 0.")] = None,
) -> None:
    """Run configs, and write results.json, tables, figures and a report for each."""
    _hardware.request(device)
    with _signals.stoppable(), _team.join(distributed, coordinator, processes, rank) as team:
        _hardware.start(device, float32=float32)
        status = _run_command.run_all(configs, overrides or (), out, team, overwrite=overwrite, resume=resume)
    raise typer.Exit(status)


@app.command()
def new(kind: Annotated[str, typer.Argument(help=f"One of: {', '.join(_kinds.NAMES)}.")]) -> None:
    """Print a starter config that runs as it is."""
    typer.echo(_kinds.starter(kind), nl=False)


@app.command()
def devices() -> None:
    """List the devices that JAX computes on."""
    typer.echo(f"JAX {jax.__version__}, float64")
    for device in _results.devices():
        typer.echo("{platform}:{id}  {kind}".format(**device))


def _perform(job: _config.Job, folder: Path | None, *, overwrite: bool, quiet: bool = False) -> _runner.Outcome:
    outcome = _run_command.perform(job, quiet=quiet)
    if folder is not None:
        with _folder.locked(folder):
            _runner.save(job, outcome, folder, overwrite=overwrite)
        if not quiet:
            _run_command.announce(outcome, folder)
    return outcome


def _spread_families(arguments: Sequence[str]) -> list[str]:
    """Turn `--dist a b` into `--dist a --dist b`, since an option takes one value. The table may come last."""
    if list(arguments[:1]) != ["fit"]:
        return list(arguments)
    spread = ["fit"]
    for word in arguments[1:]:
        follows_family = spread[-2:-1] == ["--dist"] or spread[-1].startswith("--dist=")
        is_family = word.lower() in families() or (word.isalnum() and not Path(word).is_file())
        spread += ["--dist", word] if follows_family and is_family else [word]
    return spread
