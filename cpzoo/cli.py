"""The ``cpzoo`` command. Heavy imports wait until there is work, so that help comes at once."""

import json
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

import click

import cpzoo as cz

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


@main.command()
@click.argument("file", required=False, type=_FILE)
@click.option("--dataset", help="Use a built-in data set, such as coal, instead of a file.")
@click.option("--column", help="The column to analyse.")
@click.option("--time", help="The column of time labels.")
@click.option("--covariates", default="", help="Columns to adjust for, separated by commas.")
@click.option("--model", default="latent_poisson", help="The model's name.")
@click.option("--seed", type=click.IntRange(0), help="Seed, for repeatable results.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--plot", type=_FILE, help="Write a figure to this file.")
def detect(
    file: Path | None,
    dataset: str | None,
    column: str | None,
    time: str | None,
    covariates: str,
    model: str,
    seed: int | None,
    as_json: bool,
    plot: Path | None,
) -> None:
    """Look for a change in one column of a CSV FILE."""
    from cpzoo.data import datasets, table

    if dataset is not None and file is None:
        frame, column = datasets.load(dataset), column or datasets.lookup(dataset).column
    elif file is not None and dataset is None:
        frame = table.read_table(file, time)
    else:
        raise ValueError("Give either a FILE or --dataset, such as --dataset coal.")
    y, others = table.select(frame, column, [n.strip() for n in covariates.split(",") if n.strip()])
    if plot and not plot.parent.is_dir():
        raise ValueError(f"--plot points into {plot.parent}, which is not a folder.")

    with warnings.catch_warnings(record=True) as caught, redirect_stdout(sys.stderr):
        warnings.simplefilter("always", cz.DataWarning)
        summary = cz.detect(y, others, model=model, random_seed=seed)
    summary.warnings += [str(w.message) for w in caught if w.category is cz.DataWarning]
    click.echo(json.dumps(summary.to_dict()) if as_json else str(summary))
    if plot:
        import matplotlib

        matplotlib.use("Agg")
        cz.plot(summary).savefig(plot, dpi=150)


@main.command("datasets")
def list_datasets() -> None:
    """List the built-in data sets, with their sources."""
    for name in cz.datasets.names():
        click.echo(f"{name}: {cz.datasets.describe(name)}")
