"""What ``cpzoo detect`` does with its options. The input is read before PyMC is loaded."""

import io
import json
import re
import sys
import warnings
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from types import SimpleNamespace as Options
from typing import Any

import cpzoo as cz
from cpzoo.batch.checkpoint import write_rows
from cpzoo.cli.doubts import collecting, for_the_shell
from cpzoo.cli.outputs import check_paths, deliver, show
from cpzoo.cli.reading import Arguments, Read, Reader, holidays_of, split
from cpzoo.data.files import replacing


def run(options: Options) -> None:
    _check(options)
    settings = {
        "model": options.model,
        "max_changes": options.max_changes,
        "random_seed": options.seed,
    }
    optional = {
        k: getattr(options, k)
        for k in ("min_effect", "min_segment", "draws", "approximate", "direction")
    }
    optional["holidays"] = holidays_of(options)
    optional["at"] = [date for dates in options.at for date in split(dates)] or None
    optional |= {"vary": split(options.vary) or None, "changepoints": _range(options.changepoints)}
    settings |= {name: value for name, value in optional.items() if value is not None}
    doubts: list[str] = []
    with collecting(doubts):
        reader = Reader(options)
        series: dict[Hashable, Arguments] = (
            reader.by_group() if options.by else {"": reader.arguments()}
        )
    read = reader.read(list(series.values()))
    del reader  # it holds every cell of the file
    if options.by:
        _many(series, settings, read, doubts, options)
    else:
        _one(series[""], settings, read, doubts, options)


def _check(options: Options) -> None:
    if (options.file is None) == (options.dataset is None):
        raise ValueError("Give either a FILE or --dataset, such as --dataset coal.")
    for flag in ("plot", "save", "details") if options.by else ("output", "workers", "scheduler"):
        if getattr(options, flag):
            raise ValueError(
                f"--{flag} {'is for one series, not for' if options.by else 'goes with'} --by."
            )
    check_paths(options)


def _range(text: str | None) -> int | tuple[int, ...] | None:
    if text is None:
        return None
    if not re.fullmatch(r"\d+( *, *\d+)?", text.strip()):
        raise ValueError(f"--changepoints takes a number, as 2, or a range, as 0,10; got {text!r}.")
    numbers = tuple(map(int, split(text)))
    return numbers if len(numbers) > 1 else numbers[0]


def _source(options: Options) -> str:
    return options.dataset or ("standard input" if options.file == "-" else Path(options.file).name)


def _writer(path: Path, content: Callable[[], bytes]) -> Callable[[], None]:
    def write() -> None:
        import matplotlib

        matplotlib.use("Agg")
        with replacing(path) as temporary, collecting([]):
            temporary.write_bytes(content())

    return write


def _one(
    series: Arguments, settings: dict[str, Any], read: Read, doubts: list[str], options: Options
) -> None:
    try:
        with collecting([]):  # the summary repeats them
            summary = cz.detect(**series, **settings)
    except ValueError as error:
        raise ValueError(
            f"{for_the_shell(str(error))} ({' '.join([str(read), *doubts])})"
        ) from error
    summary.warnings = doubts + list(map(for_the_shell, summary.warnings))
    summary.notes = [str(read), *map(for_the_shell, summary.notes)]
    summary.read, summary.remarks = str(read), list(map(for_the_shell, summary.remarks))

    def figure() -> bytes:
        cz.plot(summary).savefig(
            image := io.BytesIO(), dpi=150, format=options.plot.suffix[1:].lower()
        )
        return image.getvalue()

    def page() -> bytes:
        from cpzoo.plots.report import page_of_one

        return page_of_one(summary, _source(options), options.details)

    writers = [lambda: cz.save(summary, options.save)] * bool(options.save)
    writers += [
        _writer(path, content)
        for path, content in ((options.plot, figure), (options.report, page))
        if path
    ]
    answer = (
        json.dumps(summary.to_dict() | {"read": read._asdict()})
        if options.as_json
        else "\n\nDetails:\n".join([str(summary), *[summary.details()] * options.details])
    )
    deliver(answer, writers)


@contextmanager
def _executor(scheduler: str | None) -> Iterator[Executor | None]:
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError(
            "--scheduler needs cpzoo's 'dask' extra: pip install -e '.[dask]'."
        ) from error
    with Client(scheduler, timeout=10) as client:
        yield client.get_executor(pure=False)


def _many(
    series: dict[Hashable, Arguments],
    settings: dict[str, Any],
    read: Read,
    doubts: list[str],
    options: Options,
) -> None:
    from cpzoo.batch.many import UnwrittenError

    show("\n".join([str(read), *(f"Warning: {doubt}" for doubt in doubts)]), error=True)
    failure = None
    with (
        _executor(options.scheduler) as executor,
        redirect_stdout(sys.stderr),
        warnings.catch_warnings(),
    ):
        warnings.showwarning = lambda message, *_: show(f"Warning: {message}", error=True)
        try:
            table = cz.detect_many(
                series, executor, output=options.output, workers=options.workers, **settings
            )
        except UnwrittenError as error:
            table, failure = error.table, error
    table["warnings"] = table["warnings"].map(for_the_shell, na_action="ignore")
    rows = table.astype(object).where(table.notna(), None).to_dict("index")

    when = " at other dates than --at" * bool(options.at)

    def page() -> bytes:
        from cpzoo.plots.report import page_of_many

        values = {
            name: each["y"]
            for name, each in series.items()
            if not isinstance(each["y"], ValueError)
        }
        return page_of_many(rows, values, _source(options), str(read), doubts, when)

    answer = None
    if options.as_json:
        listing = [{"series": str(name), **row} for name, row in rows.items()]
        answer = json.dumps({"series": listing, "read": read._asdict(), "warnings": doubts})
    elif failure or not options.output:
        write_rows(text := io.StringIO(), ((name, None, row) for name, row in rows.items()))
        answer = text.getvalue().removesuffix("\n")
    deliver(answer, [_writer(options.report, page)] if options.report else [])
    changed, failed = (table["n_changes"] > 0).sum(), table["error"].count()
    show(f"{len(table)} series: {changed} changed{when}, {failed} failed.", error=True)
    if failure:
        raise failure
    if failed == len(table):
        raise ValueError(f"Every series failed. The first: {for_the_shell(table['error'].iloc[0])}")
