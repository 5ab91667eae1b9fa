"""A warm `cpzoo detect --dataset coal`, beside importing PyMC alone: the best of seven runs."""

import subprocess
import sys
import time

COMMANDS = {
    "cpzoo detect": ["-m", "cpzoo", "detect", "--dataset", "coal", "--seed", "1"],
    "import pymc": ["-c", "import pymc"],
}


def seconds(arguments: list[str]) -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return time.perf_counter() - started


if __name__ == "__main__":
    best = {name: min(seconds(each) for _ in range(7)) for name, each in COMMANDS.items()}
    print(*(f"{name}: {value:.2f} s" for name, value in best.items()), sep="\n")
    print(f"ratio: {best['cpzoo detect'] / best['import pymc']:.2f}")
