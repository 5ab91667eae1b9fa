"""What ``cpzoo detect`` does with its options. The input is read before PyMC is loaded."""

import json
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from types import SimpleNamespace as Options
from typing import Any

import pandas as pd

import cpzoo as cz
from cpzoo.batch.checkpoint import write_rows
from cpzoo.data.series import refuse
from cpzoo.datasets import catalogue
from cpzoo.tables.table import Table, open_table

_FIGURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
#: What a warning or a note advises in Python, and the same on the command line.
_ADVICE = {
    r"changepoints=\((\d+), (\d+)\)": r"--changepoints \1,\2",
    "approximate=False": "--exact",
    r"draws=(\d+)": r"--draws \1",
    r"Run more draws\.": "Run more draws, with --draws.",
    r"\bmin_effect\b": "--min-effect",
    r"for instance with \.reindex\(\) or \.asfreq\(\)": "in rows that have a time and no value",
}


def run(options: Options) -> None:
    _check(options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", cz.DataWarning)
        reader = _Reader(options)
        series = reader.by_group() if options.by else reader.arguments()
    doubts = list(dict.fromkeys(str(w.message) for w in caught if w.category is cz.DataWarning))
    settings = {
        "model": options.model,
        "max_changes": options.max_changes,
        "random_seed": options.seed,
    }
    # Those not given stay out, as they would alter the keys by which an output file is resumed.
    optional = {k: getattr(options, k) for k in ("min_effect", "min_segment", "draws", "approximate")}
    optional |= {"vary": _split(options.vary) or None, "changepoints": _range(options.changepoints)}
    settings |= {name: value for name, value in optional.items() if value is not None}
    (_many if options.by else _one)(series, settings, doubts, options)


def _check(options: Options) -> None:
    if (options.file is None) == (options.dataset is None):
        raise ValueError("Give either a FILE or --dataset, such as --dataset coal.")
    for flag in ("plot", "save") if options.by else ("output", "workers", "scheduler"):
        if getattr(options, flag):
            raise ValueError(
                f"--{flag} {'is for one series, not for' if options.by else 'goes with'} --by."
            )
    for flag in ("plot", "save", "output"):
        if (path := getattr(options, flag)) and not path.parent.is_dir():
            raise ValueError(f"--{flag} points into {path.parent}, which is not a folder.")
        if (
            path
            and options.file
            and path.exists()
            and options.file != "-"
            and path.samefile(options.file)
        ):
            raise ValueError(f"--{flag} would overwrite the input file.")
    if options.plot and options.plot.suffix.lower() not in _FIGURES:
        raise ValueError(f"--plot must end in one of {', '.join(_FIGURES)}.")


def _split(names: str | None) -> list[str]:
    return [name.strip() for name in (names or "").split(",") if name.strip()]


def _range(text: str | None) -> int | tuple[int, ...] | None:
    if text is None:
        return None
    if not re.fullmatch(r"\d+( *, *\d+)?", text.strip()):
        raise ValueError(f"--changepoints takes a number, as 2, or a range, as 0,10; got {text!r}.")
    numbers = tuple(map(int, _split(text)))
    return numbers if len(numbers) > 1 else numbers[0]


def _for_the_shell(advice: str) -> str:
    for python, shell in _ADVICE.items():
        advice = re.sub(python, shell, advice)
    return advice


class _Reader:
    """Turns the table's columns into the arguments of `cpzoo.detect`."""

    def __init__(self, options: Options) -> None:
        reading: dict[str, Any] = {
            k: getattr(options, k)
            for k in ("time", "dayfirst", "decimal", "duplicates", "count_per")
        }
        column = options.column
        if options.dataset:
            entry = catalogue.lookup(options.dataset)
            column = column or (None if options.count_per else entry.column)
            reading["time"] = options.time or entry.time
            table = Table(
                catalogue.load(options.dataset).reset_index(),
                **reading,
            )
        else:
            table = open_table(
                options.file, encoding=options.encoding, sheet=options.sheet, **reading
            )
        self._table, self._categories = table, _split(options.categories)
        self._covariates = [table.find(name, "--covariates") for name in _split(options.covariates)]
        self._exposure = options.exposure and table.find(options.exposure, "--exposure")
        self._trials = options.trials and table.find(options.trials, "--trials")
        self._by = options.by and table.find(options.by, "--by")
        self._others = [*self._covariates, *filter(None, [self._exposure, self._trials])]
        self._column = None
        if column or not options.count_per:
            self._column = (
                table.find(column, "--column")
                if column
                else table.only_column([*self._others, self._by])
            )

    def arguments(self, rows: Any = None) -> dict[str, Any]:
        frame = self._table.read([*filter(None, [self._column]), *self._others], rows)
        y = frame.iloc[:, 0]
        if self._categories:
            text = y.map(lambda v: f"{v:g}" if isinstance(v, float) else v, na_action="ignore")
            refuse(
                y,
                text.notna() & ~text.isin(self._categories),
                "The series",
                "it is not among --categories",
            )
            y = text.astype(pd.CategoricalDtype(self._categories, ordered=True))
        elif y.dtype == object and y.nunique() > 2:
            raise ValueError(
                f"Column {y.name!r} holds text, such as {y.dropna().iloc[0]!r}. "
                "Give its order with --categories."
            )
        # Where the count is missing, as in a calendar's gap, a covariate's value is of no account.
        known = frame[self._covariates]
        covariates = known.mask(known.isna() & y.isna().to_numpy()[:, None], known.ffill().bfill())
        return {
            "y": y,
            "covariates": covariates if self._covariates else None,
            "exposure": frame.get(self._exposure),
        } | ({"trials": frame[self._trials]} if self._trials else {})

    def by_group(self) -> dict[Any, dict[str, Any]]:
        series = {}
        for name, rows in self._table.cells.groupby(
            self._by, sort=False, dropna=False
        ).groups.items():
            try:
                series[name] = self.arguments(rows)
            except ValueError as error:
                series[name] = {"y": error}
        if all(isinstance(each["y"], ValueError) for each in series.values()):
            raise next(iter(series.values()))["y"]
        return series


def _one(series: dict, settings: dict, doubts: list[str], options: Options) -> None:
    with warnings.catch_warnings(), redirect_stdout(sys.stderr):
        warnings.simplefilter("ignore")  # the summary repeats ours
        summary = cz.detect(**series, **settings)
    summary.warnings = doubts + list(map(_for_the_shell, summary.warnings))
    summary.notes = list(map(_for_the_shell, summary.notes))
    print(json.dumps(summary.to_dict()) if options.as_json else summary)
    if options.save:
        cz.save(summary, options.save)
    if options.plot:
        import matplotlib

        matplotlib.use("Agg")
        cz.plot(summary).savefig(options.plot, dpi=150)


@contextmanager
def _executor(scheduler: str | None) -> Iterator[Any]:
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError(
            "--scheduler needs cpzoo's 'dask' extra: pip install '.[dask]'."
        ) from error
    with Client(scheduler, timeout=10) as client:
        yield client.get_executor(pure=False)


def _many(series: dict, settings: dict, doubts: list[str], options: Options) -> None:
    for doubt in doubts:
        print(f"Warning: {doubt}", file=sys.stderr)
    with _executor(options.scheduler) as executor, redirect_stdout(sys.stderr):
        table = cz.detect_many(
            series, executor, output=options.output, workers=options.workers, **settings
        )
    table["warnings"] = table["warnings"].map(_for_the_shell, na_action="ignore")
    rows = table.astype(object).where(table.notna(), None).to_dict("index")
    if options.as_json:
        print(json.dumps({"series": [{"series": str(name), **row} for name, row in rows.items()]}))
    elif not options.output:
        write_rows(sys.stdout, ((name, None, row) for name, row in rows.items()))
    print(
        f"{len(table)} series: {(table['n_changes'] > 0).sum()} changed, "
        f"{table['error'].count()} failed.",
        file=sys.stderr,
    )
