"""Running a program as a user would: in a process that has imported nothing yet."""

import os
import subprocess
import sys
from pathlib import Path
from textwrap import dedent

ROOT = Path(__file__).parents[2]


def start(folder, code, package=ROOT, stderr=subprocess.PIPE, **environment):
    """The program is a file, so that a spawned process can import it."""
    script = folder / f"program_{len(list(folder.glob('program_*')))}.py"
    script.write_text(dedent(code))
    environment = os.environ | {"PYTHONPATH": str(package)} | environment
    return subprocess.Popen(
        [sys.executable, str(script)],
        cwd=folder,
        env={name: str(value) for name, value in environment.items()},
        stdout=subprocess.PIPE,
        stderr=stderr,
        text=True,
    )


def finish(process):
    """What it printed, provided that it succeeded."""
    try:
        output, errors = process.communicate(timeout=900)
    finally:
        process.kill()
    assert process.returncode == 0, errors
    return output.strip()


def run(folder, code, **options):
    return finish(start(folder, code, **options))
