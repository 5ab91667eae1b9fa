"""The command's flags. Heavy imports wait until there is work, so that help comes at once."""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import reduce
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import click

import cpzoo as cz

_PERIODS = ["hour", "day", "week", "month", "quarter", "year"]
_FILE = click.Path(dir_okay=False, path_type=Path)


@contextmanager
def _one_line_errors() -> Iterator[None]:
    try:
        yield
    except click.exceptions.NoArgsIsHelpError:
        raise
    except (ValueError, OSError, ImportError, click.UsageError) as error:
        cause = error.format_message() if isinstance(error, click.UsageError) else str(error)
        click.echo(f"Error: {' '.join(cause.split())}", err=True)
        sys.exit(2)


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        with _one_line_errors():
            return super().invoke(ctx)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(cz.__version__)
def main() -> None:
    """Bayesian changepoint detection: did this series change, when, and how sure are we?"""


#: The flags of both `detect` and `monitor`: what to read, and what counts as a change.
_SHARED = [
    click.option("--column", help="The column to analyse; several, as in a,b; or all."),
    click.option("--time", help="The column of time labels; several, as in Date,Time; or none."),
    click.option("--covariates", default="", help="Columns to adjust for, separated by commas."),
    click.option("--exposure", help="A column that multiplies the rate of counts."),
    click.option("--trials", help="A column of trials, of which the series counts the successes."),
    click.option("--holidays", help="A country's code, such as US, or dates separated by commas."),
    click.option(
        "--direction", type=click.Choice(["up", "down"]), help="Report only such changes."
    ),
    click.option(
        "--min-effect", type=float, help="The smallest relative change to report: 0.05 is 5%."
    ),
    click.option(
        "--header-line", type=click.IntRange(0), help="The line with the columns' names; 0 if none."
    ),
    click.option(
        "--missing", multiple=True, help="Codes for a missing value, separated by commas; or none."
    ),
    click.option(
        "--gaps",
        type=click.Choice(["fill", "skip"]),
        help="Whether absent times are missing values.",
    ),
    click.option("--zero", multiple=True, help="Marks that stand for zero, such as a dash."),
    click.option("--time-format", help="How the times are written, in strptime's codes: %d/%m/%y."),
    click.option(
        "--dayfirst/--monthfirst", default=None, help="How to read dates like 01/02/2024."
    ),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--encoding", help="The file's encoding, such as cp1251."),
    click.option("--sheet", help="The sheet of a workbook, or the file in a zip archive."),
    click.option(
        "--duplicates", type=click.Choice(["sum", "mean"]), help="Combine rows of one time."
    ),
    click.option(
        "--count-per", type=click.Choice(_PERIODS), help="Count the rows, as events, per period."
    ),
]


def _with_shared_flags(command: Callable) -> Callable:
    return reduce(lambda inner, flag: flag(inner), reversed(_SHARED), command)


@main.command()
@click.argument("file", required=False, type=click.Path(dir_okay=False, allow_dash=True))
@click.option("--dataset", help="Use a built-in data set, such as coal, instead of a file.")
@_with_shared_flags
@click.option("--along", help="A column, such as a dose, to look along in place of the time.")
@click.option("--groups", help="A column of subjects, each with a change of its own; with --along.")
@click.option("--errors", help="A column of the values' known standard errors.")
@click.option("--at", multiple=True, help="A known date of change; several, separated by commas.")
@click.option("--vary", help="What may change: level, slope, spread, season, or covariates.")
@click.option("--min-segment", type=int, help="The fewest values in a regime.")
@click.option("--changepoints", help="The number of changes, as 2, or its range, as 0,10.")
@click.option("--draws", type=int, help="Draws per chain.")
@click.option(
    "--approximate/--exact", default=None, help="Whether to use the approximation for long series."
)
@click.option("--model", help="Use this model instead of choosing one.")
@click.option("--max-changes", type=int, help="The cap on the number of changes.")
@click.option("--seed", type=click.IntRange(0), help="Seed, for repeatable results.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--details", is_flag=True, help="Print the model's parameters and weights too.")
@click.option("--plot", type=_FILE, help="Write a figure to this file.")
@click.option("--save", type=_FILE, help="Write the draws to this netCDF file.")
@click.option("--report", type=_FILE, help="Write a web page with the answer to this file.")
@click.option("--categories", help="The column's categories, lowest first, separated by commas.")
@click.option("--by", help="Analyse each value of this column as a series of its own.")
@click.option("--output", type=_FILE, help="With --by: a CSV file to fill, or to resume from.")
@click.option("--workers", type=click.IntRange(1), help="With --by: how many processes.")
@click.option("--scheduler", help="With --by: the address of a Dask scheduler.")
def detect(**options: Any) -> None:
    """Look for changes in a column of FILE: CSV or other text, Excel, JSON, Parquet, or - for
    standard input. It may be compressed."""
    from cpzoo.cli.command import run
    from cpzoo.cli.outputs import escape_what_cannot_be_printed

    escape_what_cannot_be_printed()
    run(SimpleNamespace(**options))


@main.command()
@click.argument("file", type=click.Path(dir_okay=False, allow_dash=True))
@click.option("--state", type=_FILE, required=True, help="The netCDF file that it carries on from.")
@_with_shared_flags
@click.option("--threshold", type=float, help="The probability that raises an alarm; 0.95.")
@click.option("--window", type=int, help="For how many values a change is recent; 200.")
@click.option("--hazard", type=float, help="The prior probability of a change at each time; 0.001.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def monitor(**options: Any) -> None:
    """Watch FILE for changes. The first run learns from it, and each later one takes its new rows.
    The exit status is 1 if they raised an alarm, and 2 after an error."""
    from cpzoo.cli.outputs import escape_what_cannot_be_printed
    from cpzoo.cli.watching import run

    escape_what_cannot_be_printed()
    sys.exit(run(SimpleNamespace(**options)))


@main.command("datasets")
def list_datasets() -> None:
    """List the built-in data sets, with their sources."""
    for name in cz.datasets.names():
        click.echo(f"{name}: {cz.datasets.describe(name)}")


def as_program() -> None:
    """`main`, in a process of its own."""
    # Importing makes a million objects and no garbage. Searching them again and again, and once
    # more at exit, would take a quarter of a short run.
    gc.set_threshold(500_000)
    try:
        main(prog_name="cpzoo")
    finally:
        gc.freeze()
