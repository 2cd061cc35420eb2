"""Measure the speed targets, and store the figures that the book's speed page shows.

    python -m benchmarks.run [--only NAME ...]

Run it on an otherwise idle machine. It takes about a quarter of an hour.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
import time
from contextlib import closing
from importlib.metadata import version
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_info

from benchmarks import scaling, side_by_side, with_interval
from benchmarks.rivals import CAUSALTENSOR, Causaltensor
from tensorpanel import parallel
from tensorpanel.storage import data_directory, write_files

ROOT = Path(__file__).resolve().parents[1]
RESULTS = data_directory() / "benchmarks.json"


def beside_causaltensor(measure: Any) -> Any:
    with closing(Causaltensor()) as causaltensor:
        return measure(causaltensor)


def wall_seconds(*command: Any) -> dict[str, float]:
    started = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True, cwd=ROOT)
    return {"seconds": time.perf_counter() - started}


def cold_book() -> dict[str, float]:
    subprocess.run(["make", "clean"], check=True, capture_output=True, cwd=ROOT)
    return wall_seconds("make", "book")


BENCHMARKS = {
    "one_fit": lambda: beside_causaltensor(side_by_side.one_fit),
    "leave_one_out": lambda: beside_causaltensor(side_by_side.leave_one_out),
    "scaling": scaling.run,
    "with_interval": with_interval.run,
    "replicate": lambda: wall_seconds(Path(sys.executable).with_name("tensorpanel"), "replicate"),
    "book": cold_book,
}


def machine() -> dict[str, Any]:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    models = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    blas = next(pool for pool in threadpool_info() if pool["user_api"] == "blas")
    names = ("numpy", "scipy", "diff-diff", "fancyimpute")
    packages = [f"{name} {version(name)}" for name in names]
    return {
        "processor": models[0] if models else platform.processor(),
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
        "software": [
            f"Python {platform.python_version()}",
            f"{blas['internal_api']} {blas['version']}",
            *packages,
            CAUSALTENSOR.replace("==", " "),
        ],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=BENCHMARKS, default=list(BENCHMARKS))
    pools = ("OMP", "OPENBLAS", "MKL", "RAYON")
    os.environ.update({f"{pool}_NUM_THREADS": "1" for pool in pools})
    results = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
    for name in parser.parse_args().only:
        with parallel.one_thread():
            results |= {"machine": machine(), name: BENCHMARKS[name]()}
        # Each keeps its own, since --only may run on another machine than the rest did.
        results.setdefault("machines", {})[name] = results["machine"]
        print(name, json.dumps(results[name], indent=1))
        write_files(RESULTS.parent, {RESULTS.name: json.dumps(results, indent=2) + "\n"})


if __name__ == "__main__":
    main()
