"""Sets a warm `cairn gateway` beside nginx's `proxy_cache`, and `cairn get` beside `ndnget`.

    python3 bench/compare/gateway.py target/release/cairn   # needs nginx and wrk

All runs on loopback, with default settings, and shares all cores with the clients. The two sides
take turns. Without `ndnget` on the path, that part is left out.
"""

from __future__ import annotations

import argparse
import contextlib
import json
import os
import re
import shutil
import socket
import statistics
import subprocess
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator
from pathlib import Path

FILES, FILE_BYTES, CLIENTS = 16, 16 << 20, 200
NGINX = """daemon off; pid pid; worker_processes auto; events {{ worker_connections 1024; }}
http {{
    access_log off; sendfile on; tcp_nopush on; proxy_cache_path cache keys_zone=all:1m;
    client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t; uwsgi_temp_path t;
    scgi_temp_path t;
    server {{ listen 127.0.0.1:{origin}; root .; }}
    server {{
        listen 127.0.0.1:{port};
        location / {{
            proxy_pass http://127.0.0.1:{origin}; proxy_cache all; proxy_cache_valid 1h;
        }}
    }}
}}"""
SCRIPT = f"request = function() return wrk.format(nil, '/w/' .. math.random({FILES})) end"
UNITS = {"B": 1, "KB": 1 << 10, "MB": 1 << 20, "GB": 1 << 30}


@contextlib.contextmanager
def running(*command: str) -> Iterator[int]:
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            time.sleep(1)
            if process.poll() is not None:
                raise SystemExit(f"{' '.join(command)} has ended")
            yield process.pid
        finally:
            process.terminate()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def load(port: int, seconds: int) -> float:
    """The bytes a second that wrk reads."""
    options = f"-t{os.cpu_count()} -c{CLIENTS} -d{seconds} --timeout 600 -s load.lua"
    report = subprocess.check_output(["wrk", *options.split(), f"http://127.0.0.1:{port}"]).decode()
    rate = re.search(r"Transfer/sec: +([\d.]+)(\w+)", report)
    if rate is None or "Non-2xx" in report or "Socket errors" in report:
        raise SystemExit(report)
    return float(rate[1]) * UNITS[rate[2]]


def fetch(*command: str) -> float:
    began = time.monotonic()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    return FILES * FILE_BYTES / (time.monotonic() - began)


def compare(what: str, rounds: int, ours: Callable[[], float], theirs: Callable[[], float]) -> None:
    pairs = [(ours(), theirs()) for _ in range(rounds)]
    ratios = sorted(a / b for a, b in pairs)
    a, b = (statistics.median(side) / 1e6 for side in zip(*pairs, strict=True))
    spread = f"{statistics.median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})"
    print(f"{what}: {a:.0f} against {b:.0f} MB/s, a ratio of {spread}", flush=True)


def peak_mb(pid: int) -> int:
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) // 1000


def measure(cairn: str, rounds: int, seconds: int) -> None:
    Path("w").mkdir()
    for number in range(1, FILES + 1):
        Path(f"w/{number}").write_bytes(os.urandom(FILE_BYTES))
    Path("w/all").write_bytes(os.urandom(FILES * FILE_BYTES))
    ours, theirs = free_port(), free_port()
    Path("nginx.conf").write_text(NGINX.format(origin=free_port(), port=theirs))
    Path("load.lua").write_text(SCRIPT)
    Path("r.toml").write_text("socket = 'nfd.sock'\nrun_dir = 'run'\nstate_dir = 'state'")
    os.environ.update(CAIRN_CONFIG="r.toml", NDN_CLIENT_TRANSPORT=f"unix://{Path.cwd()}/nfd.sock")

    def misses() -> int:
        return int(json.loads(subprocess.check_output([cairn, "cache", "--json"]))["misses"])

    with (
        running("nginx", "-p", ".", "-c", "nginx.conf", "-e", "errors"),
        running(cairn, "run", "r.toml"),
        running(cairn, "serve", "/w", "w"),
        running(cairn, "gateway", "--listen", str(ours)) as gateway,
    ):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        for port in (ours, theirs):
            for path in (f"w/{number}" for number in range(1, FILES + 1)):
                if opener.open(f"http://127.0.0.1:{port}/{path}").read() != Path(path).read_bytes():
                    raise SystemExit(f"{path} differs")
        if sum(path.is_file() for path in Path("cache").rglob("*")) != FILES:
            raise SystemExit("nginx has not cached the files")
        warm, peaks = misses(), []

        def through_gateway() -> float:
            rate = load(ours, seconds)
            peaks.append(peak_mb(gateway))
            return rate

        compare("gateway, nginx", rounds, through_gateway, lambda: load(theirs, seconds))
        print(f"  peak MB after each round: {peaks}; misses in the store: {misses() - warm}")
        if shutil.which("ndnget"):
            get = [(cairn, "get", "/w/all"), ("ndnget", "/w/all")]

            def cold(command: tuple[str, ...]) -> float:
                subprocess.check_output([cairn, "cache", "erase", "/"])
                return fetch(*command)

            compare("get, ndnget, cold", rounds, lambda: cold(get[0]), lambda: cold(get[1]))
            compare("get, ndnget, warm", rounds, lambda: fetch(*get[0]), lambda: fetch(*get[1]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cairn", type=Path)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=int, default=8)
    args = parser.parse_args()
    cairn = str(args.cairn.resolve())
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        # nginx's workers are another user.
        os.chmod(folder, 0o755)
        measure(cairn, args.rounds, args.seconds)


if __name__ == "__main__":
    main()
