"""python-ndn as an independent writer and reader of NDN packets.

`make` prints seeded packets with what python-ndn put into them. `read` prints what it finds in
the frames on standard input. Both speak JSON, with bytes in hexadecimal.
"""

import json
import random
import sys
from hashlib import sha256

from ndn import encoding as enc
from ndn.encoding import Component, Name
from ndn.security import DigestSha256Signer, HmacSha256Signer, NullSigner


def random_name(rng, number):
    makers = [
        lambda: Component.from_bytes(rng.randbytes(rng.choice([0, 1, 7, 260]))),
        lambda: Component.from_str(rng.choice(["video", "a%20b", "x.y-z_~", "%C3%A9"])),
        lambda: Component.from_segment(rng.getrandbits(rng.choice([7, 15, 31, 63]))),
        lambda: Component.from_version(rng.getrandbits(41)),
        lambda: Component.from_timestamp(rng.getrandbits(50)),
        lambda: Component.from_bytes(b"metadata", rng.choice([32, 300, 65535])),
    ]
    tail = [rng.choice(makers)() for _ in range(rng.randrange(6))]
    return [Component.from_str(f"n{number}"), *tail]


def describe(frame):
    """What python-ndn finds in a frame."""
    found = {"nack": None, "token": None}
    if frame[0] == enc.LpTypeNumber.LP_PACKET:
        link = enc.parse_lp_packet_v2(frame)
        found["nack"] = link.nack and link.nack.nack_reason
        found["token"] = link.pit_token and bytes(link.pit_token).hex()
        frame = bytes(link.fragment)
    if frame[0] == enc.TypeNumber.DATA:
        name, meta, content, _ = enc.parse_data(frame)
        found["content"] = bytes(content or b"").hex()
        found["freshness"] = meta.freshness_period or 0
        found["digest"] = sha256(frame).hexdigest()
    else:
        name, param, parameters, _ = enc.parse_interest(frame)
        found["can_be_prefix"] = bool(param.can_be_prefix)
        found["must_be_fresh"] = bool(param.must_be_fresh)
        found["nonce"] = param.nonce
        found["lifetime"] = param.lifetime or 4000
        found["hop_limit"] = param.hop_limit
        found["hints"] = [b"".join(hint).hex() for hint in param.forwarding_hint]
        found["parameters"] = None if parameters is None else bytes(parameters).hex()
    return {**found, "name": b"".join(name).hex()}


def exchange(rng, number):
    param = enc.InterestParam(
        can_be_prefix=rng.random() < 0.5,
        must_be_fresh=rng.random() < 0.5,
        nonce=rng.getrandbits(32),
        lifetime=rng.choice([None, 20_000, 100_000]),
        hop_limit=rng.choice([None, 2, 255]),
        forwarding_hint=[random_name(rng, 0) for _ in range(rng.choice([0, 0, 2]))],
    )
    parameters = rng.choice([None, None, b"", rng.randbytes(300)])
    signer = rng.choice([None, DigestSha256Signer()]) if parameters else None
    interest = enc.make_interest(random_name(rng, number), param, parameters, signer)
    name = enc.parse_interest(interest)[0]
    meta = enc.MetaInfo(
        content_type=rng.choice([0, 2]),
        freshness_period=rng.choice([None, 1, 10**10]),
        final_block_id=rng.choice([None, Component.from_segment(9)]),
    )
    signer = rng.choice([DigestSha256Signer(), NullSigner(), HmacSha256Signer("/key", b"k")])
    data = enc.make_data(name, meta, rng.choice([None, b"", rng.randbytes(5000)]), signer)
    nack = enc.make_network_nack(interest, rng.choice([50, 100, 150]))
    frames = [bytes(frame) for frame in (interest, data, nack)]
    return {
        "uri": Name.to_str(name),
        "frames": [frame.hex() for frame in frames],
        "fields": [describe(frame) for frame in frames],
    }


if __name__ == "__main__":
    if sys.argv[1] == "make":
        seeded = random.Random(1)
        json.dump([exchange(seeded, number) for number in range(300)], sys.stdout)
    else:
        json.dump([describe(bytes.fromhex(frame)) for frame in json.load(sys.stdin)], sys.stdout)
