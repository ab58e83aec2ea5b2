"""The commands that need no router."""

from recording import Recording

# The release reads these after its command line is parsed, so only a run shows that they are taken.
STRATEGIES = (
    "all,nbsa,none,cachedbit,hectic,nbsc,edge,lcd,probcache,cl4m,bernoulli,hashrouting,second,"
    "local,lpc,apc,dicc,fin,nccm,optimal,auto,nbsc:radius=2,all:eviction=sieve"
)
BOXES = "examples/papers/set-top-boxes-small.toml"


def record(cairn: Recording) -> None:
    cairn.json("check", "examples/router.toml")
    for algorithm in "local", "lpc", "apc", "dicc", "fin", "nccm", "optimal", "auto":
        cairn.json("plan", f"small.toml --algorithm {algorithm}", save="plan.json")
    cairn.json("plan", "small.toml --from plan.json --samples 1000")
    cairn.json("plan", "examples/video-ring/scenario.toml")
    cairn.json("plan", "examples/lab/ring/coded.toml --algorithm nccm")
    cairn.json("frontier", "small.toml --copies 1,2 --radius 0,1")
    cairn.json("sim", f"small.toml --strategy {STRATEGIES}")
    cairn.json("sim", "small.toml --plan plan.json --seeds 2 --cache 4,8 --zipf 0.7,0.9")
    cairn.json("sim", "examples/lab/ring/coded.toml --strategy nccm,auto")
    cairn.json("embed", "examples/mobility/call.toml --queries 100 --seeds 2")
    cairn.json("handoff", "call.toml --seeds 2")
    for options in "", "--routers --links --from a":
        cairn.json("topology", f"links.csv {options}")
    cairn.json("chunk", "--weibull 0.6 --pieces 50")
    cairn.json("chunk", "--zipf 0.8 --pieces 50 --target 0.1")
    cairn.json("game")
    cairn.json("game", "--own-cache")
    cairn.json("uplink", f"{BOXES} --periods 2")
    cairn.json("uplink", f"{BOXES} --periods 1 --add-storage 1 --exact --time-limit 1")
    cairn.json("yardstick", "small.toml --strategy hectic,all,auto")
    cairn.json("yardstick", "small.toml --hindsight --reach any")
    cairn.json("key controller")
    cairn.json("key router", "a b")
    cairn.json("key producer", "/alice")
    for file in "controller.cert", "a.key":
        cairn.json("key show", file)
    cairn.json("bench", "--engine --large 1000 --seconds 0.05 --pairs 1")
