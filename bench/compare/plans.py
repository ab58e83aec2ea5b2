"""Measures the planners of `cairn plan`.

    python3 bench/compare/plans.py quality MAP...   # needs scipy
    python3 bench/compare/plans.py scale

`quality` gives each map's routers uneven demand, recomputes every plan's objective from its
placement, and compares it with the optimum that HiGHS finds. `scale` times `auto` on large
generated networks.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

OBJECTS, CACHE, ZIPF = 100, 6, 0.8
MOST_CHUNKS, SIZED_CACHE = 16, 20
# The generator, objects, cache, and further keys of [content].
LARGE = [
    ("barabasi-albert", 100_000, 100, "origin_cost = 130"),
    ("barabasi-albert", 1_000_000, 100, "origin_cost = 130"),
    ("barabasi-albert", 100_000, 100, "origin_cost = 10, origins = { best_connected = 20 }"),
    ("barabasi-albert", 100_000, 500, "origin_cost = 30, chunks = { max = 20 }"),
    ("barabasi-albert", 100_000, 1000, "origin_cost = 10, origins = { random = 3 }"),
    ("waxman", 100_000, 100, "origin_cost = 20"),
    ("erdos-renyi", 100_000, 100, "origin_cost = 10"),
    ("erdos-renyi", 100_000, 1000, "origin_cost = 20, origins = { random = 2 }"),
]


def run(program: str, *arguments: str | Path) -> tuple[Any, float, float]:
    """The command's JSON, its seconds, and its peak memory in MiB."""
    with tempfile.TemporaryFile() as output:
        start = time.perf_counter()
        command = [program, *arguments, "--json"]
        child = subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            raise SystemExit(f"{command} failed; run it to see why")
        output.seek(0)
        return json.load(output), seconds, usage.ru_maxrss / 1024


def least_cost(costs: Any, rates: Any, miss: float) -> float:
    """The textbook program: x for each holder and object, y for each asker, holder and object."""
    import numpy as np
    from scipy import optimize, sparse

    size = len(costs)
    savings = (rates[:, None, :] * np.maximum(miss - costs, 0)[:, :, None]).ravel()
    holders, objects = sparse.eye(size), sparse.eye(OBJECTS)
    rows = sparse.bmat(
        [
            [sparse.kron(holders, np.ones((1, OBJECTS))), None],
            [None, sparse.kron(holders, sparse.kron(np.ones((1, size)), objects))],
            [-sparse.kron(np.ones((size, 1)), sparse.eye(rates.size)), sparse.eye(savings.size)],
        ]
    )
    most = np.concatenate([np.full(size, CACHE), np.ones(rates.size), np.zeros(savings.size)])
    result = optimize.milp(
        np.concatenate([np.zeros(rates.size), -savings]),
        constraints=optimize.LinearConstraint(rows, ub=most),
        integrality=np.arange(rates.size + savings.size) < rates.size,
        bounds=(0, 1),
        options={"mip_rel_gap": 1e-8},
    )
    return float(miss + result.fun / rates.sum())


def quality(program: str, folder: Path, source: Path, seed: int) -> None:
    import numpy as np
    from scipy.sparse import csgraph

    edges = run(program, "topology", source, "--links")[0]["edges"]
    names = sorted({edge[end] for edge in edges for end in ("source", "target")})
    links = np.full((len(names), len(names)), np.inf)
    for edge in edges:
        links[names.index(edge["source"]), names.index(edge["target"])] = edge["cost"]
    graph = csgraph.csgraph_from_dense(links, null_value=np.inf)
    costs = csgraph.shortest_path(graph, directed=False)
    hops = csgraph.shortest_path(graph, directed=False, unweighted=True)
    miss = float(2 * costs.max())
    random = np.random.default_rng(seed)
    sizes = random.lognormal(0, 2, (len(names), 1))
    tastes = random.lognormal(0, 1, (len(names), OBJECTS))
    rates = sizes * tastes * np.arange(1, OBJECTS + 1) ** -ZIPF
    rows = [f'"{names[at]}",/obj/{it + 1},{rate}\n' for (at, it), rate in np.ndenumerate(rates)]
    (folder / "demand.csv").write_text("router,object,rate\n" + "".join(rows))
    scenario = folder / "scenario.toml"
    scenario.write_text(
        f"topology = {{ file = {json.dumps(str(source.resolve()))}, cache = {CACHE} }}\n"
        f"content = {{ objects = {OBJECTS}, origin_cost = {miss} }}\n"
        'demand = { file = "demand.csv" }\n'
    )

    def nearest(plan: Any, distances: Any) -> Any:
        shares = [plan["placement"][at] for at in names]
        held = [[f"/obj/{it + 1}" in share for it in range(OBJECTS)] for share in shares]
        assert np.sum(held, axis=1).max() <= CACHE
        return np.where(np.array(held)[None], distances[:, :, None], np.inf).min(axis=1)

    optimum = least_cost(costs, rates, miss)
    line = f"{source.name}, {len(names)} routers, optimum {optimum:.4f}:"
    for algorithm in ("auto", "dicc", "optimal"):
        plan, seconds, _ = run(program, "plan", scenario, "--algorithm", algorithm)
        cost = (rates * np.minimum(nearest(plan, costs), miss)).sum() / rates.sum()
        assert np.isclose(cost, plan["objective"]) and plan["bound"] <= optimum * (1 + 1e-9)
        line += f" {algorithm} {cost / optimum - 1:+.3%} (bound {plan['bound'] / optimum - 1:+.3%},"
        line += f" {seconds:.1f} s)"
    plan, seconds, _ = run(program, "plan", scenario, "--algorithm", "fin")
    alone = np.sort(rates)[:, -CACHE:].sum(axis=1)
    objective = np.log((rates / (nearest(plan, hops) + 1)).sum(axis=1) - alone).sum()
    assert np.isclose(objective, plan["objective"])
    share = np.exp((objective - plan["bound"]) / len(names))
    print(f"{line} fin {share:.2%} of its bound ({seconds:.1f} s)", flush=True)

    text = scenario.read_text().replace(f"cache = {CACHE}", f"cache = {SIZED_CACHE}")
    scenario.write_text(text.replace("objects =", f"chunks = {{ max = {MOST_CHUNKS} }}, objects ="))
    line = f"  objects of up to {MOST_CHUNKS} chunks in caches of {SIZED_CACHE}, proven gaps:"
    for algorithm in ("auto", "dicc", "fin"):
        plan, seconds, _ = run(program, "plan", scenario, "--algorithm", algorithm)
        gap = plan["objective"] / plan["bound"] - 1
        if algorithm == "fin":
            gap = 1 - np.exp((plan["objective"] - plan["bound"]) / len(names))
        line += f" {algorithm} {gap:.2%} ({seconds:.1f} s)"
    print(line, flush=True)


def scale(program: str, folder: Path) -> None:
    scenario = folder / "scenario.toml"
    for generator, objects, cache, keys in LARGE:
        scenario.write_text(
            f'topology = {{ generator = "{generator}", routers = 1000, cache = {cache} }}\n'
            f"content = {{ objects = {objects}, {keys} }}\n"
        )
        plan, seconds, memory = run(program, "plan", scenario)
        print(
            f"{generator}, {objects} objects, caches of {cache}, {keys}: {plan['objective']:.3f},"
            f" gap {plan['objective'] / plan['bound'] - 1:.2%}, {seconds:.0f} s, {memory:.0f} MiB",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description="Measures the planners of `cairn plan`.")
    parser.add_argument("job", choices=["quality", "scale"])
    parser.add_argument("maps", type=Path, nargs="*", metavar="MAP")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--cairn", default="target/release/cairn")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if arguments.job == "scale":
            scale(arguments.cairn, Path(folder))
        for source in arguments.maps:
            quality(arguments.cairn, Path(folder), source, arguments.seed)


if __name__ == "__main__":
    main()
