"""Replays a trace through one cache in Cairn and in libCacheSim, and compares hits and speed.

    python3 bench/compare/against_libcachesim.py [TRACE.oracleGeneral] --cache 1000,100000

Without a trace it makes one of --requests requests. Both ignore sizes, and run on one
core, in turns. Cairn's time is that of its whole process, and libCacheSim's leaves out starting
Python. It needs `pip install libcachesim`.
"""

from __future__ import annotations

import argparse
import json
import os
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import libcachesim
import numpy as np

POLICIES = {
    "lru": "LRU",
    "fifo": "FIFO",
    "sieve": "Sieve",
    "s3fifo": "S3FIFO",
    "arc": "ARC",
    "wtinylfu": "WTinyLFU",
    "belady": "Belady",
}
RECORD = np.dtype([("time", "<u4"), ("object", "<u8"), ("size", "<u4"), ("next", "<i8")])
PIECE = 1 << 20


def generate(path: Path, requests: int, objects: int) -> None:
    """Zipf 0.8, but a fifth of the requests are for short-lived objects."""
    random, following = np.random.default_rng(1), np.full(2 * objects, -1)
    with path.open("wb") as file:
        # From the end, since each record has the number of its object's next one.
        for start in reversed(range(0, requests, PIECE)):
            numbers = np.arange(start, min(start + PIECE, requests))
            ranks = (random.random(len(numbers)) ** 5 * objects).astype(np.int64)
            passing = objects + (numbers * objects // requests + ranks // 50) % objects
            ids = np.where(random.random(len(numbers)) < 0.2, passing, ranks)
            order = np.argsort(ids, kind="stable")
            ordered, records = ids[order], np.zeros(len(numbers), RECORD)
            repeats = ordered[1:] == ordered[:-1]
            after = following[ordered]
            after[:-1][repeats] = numbers[order][1:][repeats] + 1
            firsts = np.append(True, ~repeats)
            following[ordered[firsts]] = numbers[order][firsts] + 1
            records["next"][order] = after
            records["time"], records["object"], records["size"] = numbers // 1000, ids + 1, 1000
            file.seek(start * RECORD.itemsize)
            file.write(records.tobytes())


def run_cairn(program: str, scenario: Path, policy: str, cache: int) -> tuple[float, float]:
    """The hit rate, and the peak of its memory in MiB."""
    command = [program, "sim", str(scenario), "--json", "-s", f"all:eviction={policy}"]
    command += ["--cache", str(cache)]
    peak = 0.0
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        # What wait4 reports would include the memory of this process.
        while process.poll() is None:
            for line in Path(f"/proc/{process.pid}/status").read_text().splitlines():
                peak = float(line.split()[1]) / 1024 if line.startswith("VmHWM") else peak
            time.sleep(0.01)
        out, errors = process.communicate()
    if process.returncode:
        raise SystemExit(errors.decode())
    return float(json.loads(out)["byte_hit_rate"]), peak


def run_libcachesim(trace: Path, policy: str, cache: int) -> float:
    options = libcachesim.ReaderInitParam(ignore_obj_size=True)
    reader = libcachesim.TraceReader(
        str(trace), libcachesim.TraceType.ORACLE_GENERAL_TRACE, options
    )
    # Its default table would take longer to clear than a short trace to replay.
    model = getattr(libcachesim, POLICIES[policy])(cache, hashpower=cache.bit_length() + 2)
    return 1 - float(model.process_trace(reader)[0])


def compare(args: argparse.Namespace, scenario: Path, policy: str, cache: int) -> dict[str, object]:
    rows = []
    for _ in range(args.pairs):
        start = time.perf_counter()
        ours, mib = run_cairn(args.cairn, scenario, policy, cache)
        middle = time.perf_counter()
        theirs = run_libcachesim(args.trace, policy, cache)
        times = (middle - start, time.perf_counter() - middle)
        rows.append([ours, theirs, *times, times[1] / times[0], mib])
    keys = ["hit_rate", "their_hit_rate", "seconds", "their_seconds", "speed_ratio", "mib"]
    medians = {key: statistics.median(row[at] for row in rows) for at, key in enumerate(keys)}
    return {"eviction": policy, "cache": cache, **medians}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("trace", nargs="?", type=Path)
    parser.add_argument("--cairn", default="target/release/cairn")
    parser.add_argument("--requests", type=int, default=10_000_000)
    parser.add_argument("--objects", type=int, default=1_000_000)
    parser.add_argument("--cache", default="100000")
    parser.add_argument("--eviction", default=",".join(POLICIES))
    parser.add_argument("--pairs", type=int, default=3)
    args = parser.parse_args()
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

    with tempfile.TemporaryDirectory() as folder:
        if args.trace is None:
            args.trace = Path(folder, "trace.oracleGeneral")
            generate(args.trace, args.requests, args.objects)
        scenario = Path(folder, "scenario.toml")
        scenario.write_text(
            'topology = { generator = "line", routers = 1 }\n'
            "content = { chunks = 1, origin_cost = 1 }\n"
            f"demand = {{ warmup = 0, trace = {json.dumps(str(args.trace.resolve()))} }}\n"
        )
        for cache in map(int, args.cache.split(",")):
            for policy in args.eviction.split(","):
                print(json.dumps(compare(args, scenario, policy, cache)), flush=True)


if __name__ == "__main__":
    main()
