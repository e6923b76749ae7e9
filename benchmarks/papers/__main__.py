"""Each paper's figures beside ours.

    python -m benchmarks.papers [NAME ...]

Run it from the repository's top folder. A name is that of a file here, and all are run if none is given.
"""

import argparse
import importlib
from pathlib import Path


def main() -> None:
    known = sorted(path.stem for path in Path(__file__).parent.glob("[!_]*.py"))
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.papers", description="Each paper's figures beside ours."
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(known)}; all by default")
    names = parser.parse_args().names or known
    if unknown := sorted(set(names) - set(known)):
        parser.error(f"there is no benchmark '{unknown[0]}'. Choose from {', '.join(known)}.")
    for name in names:
        importlib.import_module(f"benchmarks.papers.{name}").main()
        print(flush=True)


if __name__ == "__main__":
    main()
