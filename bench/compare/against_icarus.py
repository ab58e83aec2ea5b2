"""Runs one scenario in Cairn and in Icarus, in turns, and compares hit rates and speed.

    PYTHONPATH=ICARUS_CHECKOUT python3 bench/compare/against_icarus.py MAP

MAP is anything that `cairn topology` reads. Every router has a cache and a client, and the three
best connected have an origin. Cairn's time is that of its whole process. Icarus's leaves out
starting Python and building the topology.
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
from typing import Any

import fnss
from icarus.execution import exec_experiment
from icarus.scenarios import IcnTopology, StationaryWorkload

STRATEGIES = {"all": "LCE", "lcd": "LCD"}
# Those of Icarus's own config.py. Cairn always measures all four.
COLLECTORS = ["CACHE_HIT_RATIO", "LATENCY", "LINK_LOAD", "PATH_STRETCH"]
OBJECTS, ZIPF, CACHE, ORIGINS = 10_000, 0.8, 100, 3
WARMUP, REQUESTS = 100_000, 400_000


def cairn(program: str, *arguments: str | Path) -> Any:
    return json.loads(
        subprocess.run([program, *arguments, "--json"], check=True, capture_output=True).stdout
    )


def write_scenario(folder: Path, edges: list[dict[str, Any]], origins: list[str]) -> Path:
    names = dict.fromkeys(edge[end] for edge in edges for end in ("source", "target"))
    nodes = [{"id": name} for name in names]
    (folder / "map.json").write_text(json.dumps({"nodes": nodes, "edges": edges}))
    scenario = folder / "scenario.toml"
    scenario.write_text(
        f'topology = {{ file = "map.json", cache = {CACHE} }}\n'
        f"content = {{ objects = {OBJECTS}, zipf = {ZIPF}, origins = {json.dumps(origins)} }}\n"
        f"demand = {{ warmup = {WARMUP}, requests = {REQUESTS} }}\n"
    )
    return scenario


def icarus_topology(edges: list[dict[str, Any]], origins: list[str]) -> Any:
    topology = IcnTopology()
    for edge in edges:
        topology.add_edge(edge["source"], edge["target"], weight=edge["cost"], type="internal")
    # Integers are what Icarus's own maps have for nodes, and what it is fastest with.
    number = {name: index for index, name in enumerate(topology)}
    numbered = IcnTopology()
    numbered.add_edges_from((number[a], number[b], it) for a, b, it in topology.edges(data=True))
    for router in number.values():
        fnss.add_stack(numbered, router, "router", {"cache_size": CACHE})
        numbered.add_edge(len(number) + router, router, weight=0, type="internal")
        fnss.add_stack(numbered, len(number) + router, "receiver")
    for index, origin in enumerate(origins):
        source = 2 * len(number) + index
        numbered.add_edge(source, number[origin], weight=0, type="external")
        contents = set(range(index + 1, OBJECTS + 1, len(origins)))
        fnss.add_stack(numbered, source, "source", {"contents": contents})
    fnss.set_delays_constant(numbered, 1, "ms")
    return numbered


def run_icarus(topology: Any, strategy: str, collectors: list[str], seed: int) -> float:
    workload = StationaryWorkload(
        topology, OBJECTS, ZIPF, n_warmup=WARMUP, n_measured=REQUESTS, seed=seed
    )
    results = exec_experiment(
        topology, workload, {}, {"name": strategy}, {"name": "LRU"}, {it: {} for it in collectors}
    )
    return float(results["CACHE_HIT_RATIO"]["MEAN"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("map")
    parser.add_argument("--cairn", default="target/release/cairn")
    parser.add_argument("--pairs", type=int, default=5)
    parser.add_argument("--hits-only", action="store_true", help="let Icarus measure nothing else")
    args = parser.parse_args()
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

    found = cairn(args.cairn, "topology", args.map, "--routers", "--links")
    origins = [it["name"] for it in sorted(found["nodes"], key=lambda it: -it["links"])[:ORIGINS]]
    topology = icarus_topology(found["edges"], origins)
    collectors = COLLECTORS[:1] if args.hits_only else COLLECTORS
    print(f"{found['routers']} routers, medians of {args.pairs} pairs")
    print("strategy  hit rate: Cairn  Icarus  requests/s: Cairn  Icarus  ratio")
    with tempfile.TemporaryDirectory() as folder:
        scenario = write_scenario(Path(folder), found["edges"], origins)
        for ours, theirs in STRATEGIES.items():
            rows = []
            for seed in range(1, args.pairs + 1):
                start = time.perf_counter()
                result = cairn(args.cairn, "sim", scenario, "-s", ours, "--seed", str(seed))
                middle = time.perf_counter()
                hit_rate = run_icarus(topology, theirs, collectors, seed)
                times = (middle - start, time.perf_counter() - middle)
                rates = [(WARMUP + REQUESTS) / it for it in times]
                rows.append([result["byte_hit_rate"], hit_rate, *rates, rates[0] / rates[1]])
            medians = (statistics.median(column) for column in zip(*rows))  # noqa: B905
            print("{:8}  {:15.4f}  {:6.4f}  {:17.0f}  {:6.0f}  {:5.1f}".format(ours, *medians))


if __name__ == "__main__":
    main()
