"""What the command line shows."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from jaxrel.app._output import Findings, Progress, Table, display, rows


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """Progress bars on standard error if that is a terminal, and silence otherwise."""
    if not sys.stderr.isatty():
        yield lambda label: None
        return
    from rich import console, markup, progress

    columns = (*progress.Progress.get_default_columns(), progress.MofNCompleteColumn())
    with progress.Progress(
        *columns, console=console.Console(stderr=True), transient=True, redirect_stdout=False
    ) as bars:

        def start(label: str) -> Callable[[int, int], None]:
            task = bars.add_task(markup.escape(label), total=None)
            return lambda done, total: bars.update(task, completed=done, total=total)

        yield start


def summary(title: str, findings: Findings) -> str:
    """The title, notes and headline tables of a run."""
    parts = ["\n".join([title, "=" * min(len(title), 100), *map(str, findings.notes)])]
    parts += [_aligned(findings.tables[name]) for name in findings.headline]
    return "\n\n".join(parts) + "\n"


def _aligned(table: Table) -> str:
    body = rows(table)
    columns = []
    for index, name in enumerate(table):
        cells = [str(name), *(display(row[index]) for row in body)]
        pad = str.ljust if any(isinstance(row[index], str) for row in body) else str.rjust
        width = max(map(len, cells))
        columns.append([pad(cell, width) for cell in cells])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))
