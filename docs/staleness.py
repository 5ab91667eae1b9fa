"""Whether a page's stored output is what the code prints today, within Monte Carlo error."""

import re
from collections.abc import Callable
from difflib import SequenceMatcher

_NUMBER = r"\d[\d,]*(?:\.(\d+))?"
_TOKEN = re.compile(rf"(?:(?<!\w)-)?{_NUMBER}|[A-Za-z_]+")
_OUTPUT = re.compile(
    r"<!-- result[^\n]*\n(.*?)<!-- end -->|```console\n[^\n]*\n(.*?)```", re.DOTALL
)
_SEEDS = (2, 3, 4, 5)


def tokens(page: str) -> list[str]:
    """Return the words and the numbers in a page's outputs."""
    outputs = "\n".join(map("".join, _OUTPUT.findall(page)))
    return [each[0] for each in _TOKEN.finditer(re.sub(r"!\[.*", "", outputs))]


def _value(token: str) -> float | None:
    return float(token.replace(",", "")) if token[-1].isdigit() or token[-1] == "," else None


def _aligned(stored: list[str], fresh: list[str]) -> tuple[dict[int, str], set[str]]:
    """Return the fresh token in each stored one's place, and the fresh words that have none."""
    shapes = [[each if _value(each) is None else "0" for each in own] for own in (stored, fresh)]
    blocks = SequenceMatcher(None, *shapes, autojunk=False).get_matching_blocks()
    pairs = {i + k: j + k for i, j, size in blocks for k in range(size)}
    unmatched = set(range(len(fresh))) - set(pairs.values())
    return {i: fresh[j] for i, j in pairs.items()}, {shapes[1][j] for j in unmatched}


def differences(stored: list[str], runs: list[list[str]]) -> list[str]:
    """A word must be in some run. A number must lie within the runs' range, widened on each side
    by twice that range and by its own last digit. What every run has must not be absent."""
    places, extras = zip(*(_aligned(stored, run) for run in runs), strict=True)
    found = [f"every run also has {word!r}" for word in sorted(set.intersection(*extras))]
    for i, token in enumerate(stored):
        seen = [each[i] for each in places if i in each]
        values = [value for each in seen if (value := _value(each)) is not None]
        is_near = bool(seen)
        if values and (own := _value(token)) is not None:
            slack = 2 * (max(values) - min(values)) + 1.001 * 10.0 ** -len(token.partition(".")[2])
            is_near = min(values) - slack <= own <= max(values) + slack
        found += [] if is_near else [f"{' '.join(stored[max(i - 3, 0) : i + 1])}: now {seen}"]
    return found


def stale(page: str, rerun: Callable[[str], str]) -> list[str]:
    """Return what differs. Other seeds are run only if the page's own gives another output."""
    stored, runs = tokens(page), [tokens(rerun(page))]
    for seed in _SEEDS:
        if not differences(stored, runs):
            break
        runs.append(tokens(rerun(re.sub(r"(random_seed=|--seed )\d+", rf"\g<1>{seed}", page))))
    return differences(stored, runs)
