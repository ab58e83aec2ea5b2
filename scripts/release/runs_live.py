"""The commands that talk to a router: two routers on loopback, a producer and a controller."""

import json
import os
import socket
from contextlib import ExitStack

from recording import Recording, Stuck, wait

PAGE = "/", "/page.css", "/page.js", "/icon.svg", "/state.json"
# Fields of /state.json that are null or absent at first.
MEASURED = ".links[].bits_per_s[]", ".routers[].store.rates", ".objects[]", ".round"
A, C = "--config a.toml", "--config c.toml"
CONFIG = """
name = "{name}"
socket = "{name}.sock"
run_dir = "{name}-run"
state_dir = "{name}-state"
store.capacity = 100
log.format = "json"
listen.udp = ["127.0.0.1:{udp}"]
listen.tcp = ["127.0.0.1:{tcp}"]
metrics.listen = "127.0.0.1:{metrics}"
management.users = [{user}]
control = {{ anchor = "controller.cert", key = "{name}.key", hello_ms = 200 }}
greedy.trust_anchors = ["controller.cert"]
face = [{{ name = "{peer}", uri = "udp://127.0.0.1:{remote}", peer = true }}]
route = [{routes}]
"""
SCENARIO = """
topology = { file = "pair.csv", cache = 4 }
content = { objects = 1, origins = ["c"], origin_cost = 10 }
demand = { clients = ["a"] }
"""


def record(cairn: Recording) -> None:
    ports = _free_ports(8)
    _prepare(cairn, ports)
    with ExitStack() as stack:
        for name in "a", "c":
            stack.enter_context(cairn.background("run", f"{name}.toml"))
        wait("the routers", lambda: all(cairn.succeeds(f"status {it}") for it in (A, C)))
        _manage(cairn, ports[7])
        for command, arguments in [
            ("put", "/obj/1 links.csv"),
            ("put", "/alice/file links.csv --key alice.key"),
            ("attach", "/alice/phone --key alice.key"),
        ]:
            output = stack.enter_context(cairn.background(command, f"{arguments} --json {C}"))
            wait(f"`{command}` to print", output)
        stack.enter_context(cairn.background("ping", f"/ping --serve --json {C}"))
        wait("a ping's answer", lambda: cairn.succeeds(f"ping /ping --count 1 {A}"))
        _fetch(cairn)
        _plan(cairn, ports[6])
        for command in "status", "metrics", "doctor", "route list", "face list", "cache":
            cairn.json(command, A)
        cairn.metrics("metric names", cairn.get("metrics routes", ports[2], "/metrics"))
        cairn.json("cache erase", f"/obj {A}")
    _log(cairn)


def _prepare(cairn: Recording, ports: list[int]) -> None:
    for line in "key controller", "key router a c", "key producer /alice":
        if not cairn.succeeds(line):
            raise Stuck(f"`{line}` failed")
    routes = ", ".join(f'{{ prefix = "{it}", face = "c" }}' for it in ("/obj", "/ping"))
    sides = ("a", "c", ports[:3], ports[3], routes), ("c", "a", ports[3:6], ports[0], "")
    for name, peer, own, remote, routes in sides:
        listeners = dict(zip(("udp", "tcp", "metrics"), own, strict=True))
        text = CONFIG.format(
            name=name, peer=peer, remote=remote, routes=routes, user=os.getuid(), **listeners
        )
        (cairn.folder / f"{name}.toml").write_text(text)
    (cairn.folder / "pair.csv").write_text("source,target\na,c\n")
    (cairn.folder / "pair.toml").write_text(SCENARIO)


def _manage(cairn: Recording, spare_port: int) -> None:
    uri = f"udp://127.0.0.1:{spare_port}"
    for command, arguments in [
        ("face add", uri),
        ("route add", f"/spare {uri} --expires 100"),
        ("route strategy", "/spare multicast"),
        ("face", ""),
        ("route", ""),
        ("route strategy", "/spare"),
        ("route remove", f"/spare {uri}"),
        ("face remove", uri),
        ("cache set", "--capacity 90"),
        ("cache info", ""),
        ("reload", ""),
    ]:
        cairn.json(command, f"{arguments} {A}")


def _fetch(cairn: Recording) -> None:
    with cairn.background("dump", f"--json {A}") as output:
        wait("`dump` to print", output)
        cairn.json("ping", f"/ping --count 2 --interval 0.05 {A}")
        cairn.json("ping", f"/nowhere --count 1 {A}")
        for _ in range(5):
            cairn.json("get", f"/obj/1 fetched {A}")
        wait("`dump` to show the file", lambda: "/obj/1" in output())
    cairn.json("get", f"/alice/file fetched --way greedy {A}")
    cairn.json("demand", A)
    with cairn.background("top", f"--json --interval 0.3 {A}") as output:
        wait(
            "`top` to show an object",
            lambda: cairn.succeeds(f"get /obj/1 fetched {A}") and "/obj/1" in output(),
        )


def _plan(cairn: Recording, port: int) -> None:
    cairn.json("plan", "pair.toml", save="plan.json")
    cairn.json("install", f"plan.json --wait 5 {A}")
    cairn.json("controller", f"--once {C}")
    with cairn.background("controller", f"--json --period 1 --http {port} {C}") as output:

        def measured() -> bool:
            cairn.note("controller state", cairn.get("controller routes", port, "/state.json"))
            shape = cairn.shapes["controller state"]
            return all(shape.get(it, set()) - {"null"} for it in MEASURED)

        wait("a round of the controller", output)
        wait("loads and objects in /state.json", measured)
        for route in PAGE:
            cairn.get("controller routes", port, route)


def _log(cairn: Recording) -> None:
    """Notes the fields that all lines have. The others depend on what happened."""
    text = (cairn.folder / "run.log").read_text()
    lines = [json.loads(it) for it in text.splitlines() if it.startswith("{")]
    if not lines:
        raise Stuck("the routers logged no JSON")
    common = {key: it for key, it in lines[0].items() if all(key in line for line in lines)}
    cairn.note("log", json.dumps(common))


def _free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        servers = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
        return [stack.enter_context(it).getsockname()[1] for it in servers]
