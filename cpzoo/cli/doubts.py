"""The library's warnings and advice, as the command gives them."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

import cpzoo as cz

#: What a warning or a note advises in Python, and the same on the command line.
_ADVICE = {
    r"changepoints=\((\d+), (\d+)\)": r"--changepoints \1,\2",
    "approximate=False": "--exact",
    r"draws=(\d+)": r"--draws \1",
    r"Run more draws\.": "Run more draws, with --draws.",
    r"\bmin_effect\b": "--min-effect",
    r"for instance with \.reindex\(\) or \.asfreq\(\)": "in rows that have a time and no value",
}


@contextmanager
def collecting(doubts: list[str]) -> Iterator[None]:
    """Keep our warnings, silence all others, and leave standard output to the answer."""
    with warnings.catch_warnings(record=True) as caught, redirect_stdout(sys.stderr):
        warnings.simplefilter("always", cz.CpzooWarning)
        yield
    ours = (str(w.message) for w in caught if issubclass(w.category, cz.CpzooWarning))
    doubts[:] = dict.fromkeys([*doubts, *ours])


def for_the_shell(advice: str) -> str:
    for python, shell in _ADVICE.items():
        advice = re.sub(python, shell, advice)
    return advice
