"""`python -m benchmarks [TOPIC…]` prints a table of figures."""

import os
import pkgutil
import sys
from importlib import import_module

import benchmarks


def main() -> int:
    # Targets are for one core; this must be set before numpy is imported.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    modules = {module.name for module in pkgutil.iter_modules(benchmarks.__path__)}
    topics = sorted(modules - {"__main__", "figure"})
    if unknown := set(sys.argv[1:]) - set(topics):
        print(f"No topic {', '.join(unknown)}; there are {', '.join(topics)}.", file=sys.stderr)
        return 2
    for topic in sys.argv[1:] or topics:
        print(f"\n## {topic}\n\n| What | Measured | Target | Beside |\n|---|---|---|---|")
        for figure in import_module(f"benchmarks.{topic}").figures():
            value = f"{figure.value:,.0f}" if figure.value >= 1000 else f"{figure.value:.4g}"
            measured = f"{value} {figure.unit}".strip() + ("" if figure.met else " **SHORT**")
            print(f"| {figure.what} | {measured} | {figure.target} | {figure.beside} |", flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main())
