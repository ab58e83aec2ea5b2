"""The lab and the benchmarks, which make network namespaces of their own."""

import os

from recording import Recording, Stuck


def record(cairn: Recording) -> None:
    lab = f"--name release{os.getpid()}"
    try:
        if cairn.json("lab up", f"small.toml {lab}") is None:
            raise Stuck("the lab did not come up")
        cairn.json("lab load", f"--requests 50 {lab}")
        cairn.json("lab link", f"a b --delay 1 --loss 0.01 --bandwidth 100 {lab}")
        cairn.json("lab status", lab)
        cairn.json("lab list")
        cairn.json("lab kill", f"b {lab}")
        cairn.json("lab restart", f"b {lab}")
    finally:
        cairn.json("lab down", lab)
    cairn.json("lab run", "small.toml --strategy all,nbsc,auto")
    cairn.json("lab handoff", "call.toml")
    cairn.json("lab calibrate", "--seconds 0.2")
    cairn.json("demo", "--requests 200")
    cairn.json("bench", "--seconds 0.1 --pairs 1")
