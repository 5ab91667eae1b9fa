"""Run the case studies again, and store their output: ``python -m case_studies``."""

import argparse
import os
import re
import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

FOLDER = Path(__file__).parent


def execute(path: Path) -> nbformat.NotebookNode:
    """The notebook with fresh output."""
    notebook = nbformat.read(path, as_version=4)
    resources = {"metadata": {"path": FOLDER}}
    NotebookClient(
        notebook, resources=resources, record_timing=False, coalesce_streams=True
    ).execute()
    return portable(notebook)


def portable(notebook: nbformat.NotebookNode) -> nbformat.NotebookNode:
    """Less what depends on the machine: widgets, notices of compiling, and warnings' files."""
    notebook.metadata.pop("widgets", None)
    for cell in notebook.cells:
        for output in list(cell.get("outputs", [])):
            if output.get("name") == "stderr":
                text = re.sub(r"cpzoo is compiling.*\n*", "", output.text)
                output.text = re.sub(r"(?m)^.*\.py:\d+: (.*\n)(  .*\n)?", r"\1", text)
                if not output.text:
                    cell.outputs.remove(output)
    return notebook


def needs_download(path: Path) -> bool:
    return nbformat.read(path, as_version=4).metadata.get("cpzoo", {}).get("downloads", False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("numbers", nargs="*", type=int, help="which ones; by default all")
    parser.add_argument(
        "--quick",
        action="store_true",
        help="only check that they run: short chains, no downloads, and nothing stored",
    )
    parser.add_argument("--list", action="store_true", help="print their numbers, and stop")
    options = parser.parse_args()
    found = ((int(path.name.split("_")[0]), path) for path in FOLDER.glob("[0-9]*_*.ipynb"))
    paths = dict(sorted(found))
    if options.list:
        print(*paths, sep="\n")
        return
    if unknown := set(options.numbers) - set(paths):
        parser.error(f"there is no case study {unknown.pop()}")
    os.environ["CPZOO_QUICK"] = "1" if options.quick else ""

    failed = []
    for path in map(paths.get, options.numbers or paths):
        if options.quick and needs_download(path) and not os.environ.get("CPZOO_DATA"):
            print(f"{path.name}: skipped, as CPZOO_DATA is not set")
            continue
        started = time.perf_counter()
        try:
            notebook = execute(path)
        except CellExecutionError as error:
            failed.append(path.name)
            print(f"{path.name}: {error}", file=sys.stderr)
            continue
        if not options.quick:
            nbformat.write(notebook, path)
        print(f"{path.name}: {time.perf_counter() - started:.0f} s", flush=True)
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
