"""python-ndn applications on a running router. Each function is one check.

Usage: management.py CHECK ARGUMENT...
"""

import asyncio
import base64
import sys
from datetime import datetime, timedelta, timezone
from pathlib import Path

from Cryptodome.PublicKey import ECC, RSA
from ndn import appv2, security
from ndn import encoding as enc
from ndn.app import NDNApp as OldApp
from ndn.app_support import nfd_mgmt, security_v2
from ndn.encoding import Component, Name
from ndn.security import DigestSha256Signer, KeychainDigest
from ndn.transport.stream_face import UnixFace
from ndn.transport.udp_face import UdpFace
from ndn.types import InterestNack

KEYS = {
    "root": ("/net", "ecdsa", "root"),
    "site": ("/net/site", "rsa", "root"),
    "host": ("/net/site/host", "ed25519", "site"),
    "outside": ("/elsewhere", "ecdsa", "root"),
    "expired": ("/net/expired", "ecdsa", "root"),
    "stranger": ("/net/stranger", "ecdsa", "stranger"),
}


def signer(folder, key):
    identity, kind, _ = KEYS[key]
    make = {
        "ecdsa": security.Sha256WithEcdsaSigner,
        "rsa": security.Sha256WithRsaSigner,
        "ed25519": security.Ed25519Signer,
    }
    return make[kind](f"{identity}/KEY/1", Path(folder, f"{key}.key").read_bytes())


async def make_keys(folder):
    for key, (identity, kind, issuer) in KEYS.items():
        curve = "P-256" if kind == "ecdsa" else kind
        private = RSA.generate(2048) if kind == "rsa" else ECC.generate(curve=curve)
        Path(folder, f"{key}.key").write_bytes(private.export_key(format="DER"))
        start = datetime.now(timezone.utc) - timedelta(days=30 if key == "expired" else 1)
        public = private.public_key().export_key(format="DER")
        _, packet = security_v2.derive_cert(
            f"{identity}/KEY/1", issuer, public, signer(folder, issuer), start, 3 * 86400
        )
        Path(folder, f"{key}.cert").write_bytes(base64.encodebytes(packet))


async def connect(face, kind=appv2.NDNApp):
    app = kind(face, KeychainDigest()) if kind is OldApp else kind(face)
    started = asyncio.Event()

    async def after_start():
        started.set()

    app.task = asyncio.create_task(app.main_loop(after_start()))
    await started.wait()
    return app


async def fetch(app, name, **selectors):
    name, content, context = await app.express(name, appv2.pass_all, **selectors)
    return name, bytes(content or b""), context["meta_info"]


async def refused(app, name):
    try:
        await fetch(app, name, must_be_fresh=True)
    except InterestNack as nack:
        return nack.reason == enc.NackReason.NO_ROUTE
    return False


async def command(app, module, verb, key=None, **parameters):
    """Signs as in packet format v0.3."""
    name = nfd_mgmt.make_command_v2(module, verb, app.face, **parameters)
    _, content, _ = await fetch(
        app, name, app_param=b"", signer=key or DigestSha256Signer(for_interest=True)
    )
    # python-ndn cannot read a face's parameters in the order in which NFD sends them.
    if module == "faces":
        return {"status_code": int.from_bytes(content[4 : 4 + content[3]])}
    return nfd_mgmt.parse_response(content)


async def dataset(app, name):
    name, content, meta = await fetch(app, name, can_be_prefix=True, must_be_fresh=True)
    assert Component.get_type(name[-2]) == Component.TYPE_VERSION
    for segment in range(1, Component.to_number(meta.final_block_id) + 1):
        content += (await fetch(app, [*name[:-1], Component.from_segment(segment)]))[1]
    return content


def old_command(top, key, timestamp, verb="register", module="rib", **parameters):
    """Signs as in packet format v0.2, in the name."""
    name = nfd_mgmt.make_command_v2(module, verb, **parameters)
    name[0] = Component.from_str(top)
    info = enc.SignatureInfo()
    key.write_signature_info(info)
    for value in (timestamp.to_bytes(8), b"nonce", tlv(22, info.encode())):
        name.append(Component.from_bytes(value))
    value = bytearray(key.get_signature_value_size())
    size = key.write_signature_value(memoryview(value), name)
    return [*name, Component.from_bytes(tlv(23, value[:size]))]


def tlv(kind, value):
    length = bytes([len(value)]) if len(value) < 253 else b"\xfd" + len(value).to_bytes(2)
    return bytes([kind]) + length + bytes(value)


class Timed:
    """A signer that puts the time into an Interest's signature."""

    def __init__(self, inner, timestamp):
        self.inner, self.timestamp = inner, timestamp
        self.get_signature_value_size = inner.get_signature_value_size
        self.write_signature_value = inner.write_signature_value

    def write_signature_info(self, info):
        self.inner.write_signature_info(info)
        info.signature_time = self.timestamp


def now():
    return int(datetime.now(timezone.utc).timestamp() * 1000)


async def serve_and_fetch(socket):
    """Both generations of python-ndn's API, which sign their commands in the two formats."""
    consumer, new = await connect(UnixFace(socket)), await connect(UnixFace(socket))
    old = await connect(UnixFace(socket), OldApp)
    payload = bytes(range(250)) * 34

    def new_answer(name, parameters, reply, _context):
        reply(enc.make_data(name, enc.MetaInfo(), parameters or payload, DigestSha256Signer()))

    new.attach_handler("/new", new_answer, appv2.pass_all)
    assert await refused(consumer, "/new/0")
    assert await new.register("/new")
    assert await old.register("/old", lambda name, *_: old.put_data(name, b"old"))
    for number in range(50):
        assert (await fetch(consumer, f"/new/{number}"))[1] == payload
        assert (await fetch(consumer, f"/old/{number}"))[1] == b"old"
    signed = {"app_param": b"echo", "signer": DigestSha256Signer(for_interest=True)}
    assert (await fetch(consumer, "/new/signed", **signed))[1] == b"echo"
    assert await new.unregister("/new")
    assert await refused(consumer, "/new/again")


async def status_codes(socket, closed_port):
    app = await connect(UnixFace(socket))
    strategy = "/localhost/nfd/strategy"
    for code, module, verb, parameters in [
        (400, "rib", "register", {"cost": 1}),
        (400, "rib", "register", {"name": "/a", "capacity": 1}),
        (414, "rib", "register", {"name": "/a" * 33}),
        (414, "rib", "register", {"name": "/" + "a" * 4500}),
        (403, "rib", "register", {"name": "/localhost/nfd/rib"}),
        (410, "fib", "add-nexthop", {"name": "/a", "face_id": 9999}),
        (400, "faces", "create", {"uri": "udp://127.0.0.1"}),
        (400, "faces", "create", {"uri": "nonsense"}),
        (406, "faces", "create", {"uri": "ws://127.0.0.1:9696"}),
        (406, "faces", "create", {"uri": "udp4://127.0.0.1:9", "face_persistency": 1}),
        (406, "faces", "create", {"uri": "udp4://127.0.0.1:9", "flags": 1, "mask": 1}),
        (200, "faces", "create", {"uri": "udp4://127.0.0.1:9"}),
        (409, "faces", "create", {"uri": "udp4://127.0.0.1:9"}),
        (504, "faces", "create", {"uri": f"tcp4://{closed_port}"}),
        (404, "faces", "update", {"face_id": 9999}),
        (400, "faces", "update", {"flags": 1}),
        (409, "faces", "update", {"face_persistency": 2}),
        (200, "faces", "update", {"flags": 1, "mask": 1}),
        (400, "faces", "destroy", {"face_id": 0}),
        (200, "faces", "destroy", {"face_id": 9999}),
        (400, "cs", "erase", {"name": "/", "count": 0}),
        (409, "cs", "config", {"capacity": 10**9}),
        (404, "strategy-choice", "set", {"name": "/a", "strategy": f"{strategy}/flood"}),
        (200, "strategy-choice", "set", {"name": "/a", "strategy": f"{strategy}/asf"}),
        (200, "strategy-choice", "set", {"name": "/a", "strategy": f"{strategy}/access/%FD%01"}),
        (409, "strategy-choice", "set", {"name": "/a", "strategy": f"{strategy}/asf/v=5/a"}),
        (404, "strategy-choice", "set", {"name": "/a", "strategy": f"{strategy}/asf/a~1"}),
        (400, "strategy-choice", "unset", {"name": "/"}),
        (501, "rib", "frobnicate", {}),
    ]:
        response = await command(app, module, verb, **parameters)
        assert response["status_code"] == code, (module, verb, parameters, response)
    for code, name in [
        (400, "/localhost/nfd/rib/register/garbage"),
        (403, nfd_mgmt.make_command_v2("rib", "register", name="/unsigned")),
    ]:
        assert nfd_mgmt.parse_response((await fetch(app, name))[1])["status_code"] == code


async def datasets(socket):
    app = await connect(UnixFace(socket))
    prefixes = {f"/a/long/prefix/that/fills/segments/{number}" for number in range(400)}
    for prefix in prefixes:
        face = (await command(app, "rib", "register", name=prefix, cost=7))["face_id"]
    rib = await dataset(app, "/localhost/nfd/rib/list")
    assert len(rib) > 16_000
    entries = nfd_mgmt.RibStatus.parse(rib).entries
    ours = [entry for entry in entries if entry.routes[0].face_id == face]
    assert {Name.to_str(entry.name) for entry in ours} == prefixes
    fib = nfd_mgmt.FibStatus.parse(await dataset(app, "/localhost/nfd/fib/list")).entries
    assert sum(entry.next_hop_records[0].cost == 7 for entry in fib) == 400
    query = [*Name.from_str("/localhost/nfd/faces/query"), tlv(8, tlv(150, tlv(131, b"unix")))]
    (found,) = nfd_mgmt.FaceStatusMsg.parse(await dataset(app, query)).face_status
    assert (found.face_id, found.local_uri) == (face, f"unix://{socket}")
    assert found.n_in_interests > 400
    general = nfd_mgmt.GeneralStatus.parse(await dataset(app, "/localhost/nfd/status/general"))
    assert general.n_fib_entries == len(fib)

    events = "/localhost/nfd/faces/events"
    first = asyncio.create_task(fetch(app, events, can_be_prefix=True, must_be_fresh=True))
    await dataset(app, "/localhost/nfd/cs/info")
    await dataset(app, "/localhost/nfd/cs/info")
    other = await connect(UnixFace(socket))
    name, created, _ = await first
    other.shutdown()
    following = Component.from_sequence_num(Component.to_number(name[-1]) + 1)
    _, destroyed, _ = await fetch(app, [*name[:-1], following])
    seen = [nfd_mgmt.FaceEventNotification.parse(event).event for event in (created, destroyed)]
    assert [event.face_event_kind.value for event in seen] == [1, 2]
    assert seen[0].face_id == seen[1].face_id != face


async def keys(socket, folder):
    """The config names the keys `root`, `site` and `host`, and no user."""
    app, time = await connect(UnixFace(socket)), now()

    async def both_formats(key, time):
        old = old_command("localhost", key, time, "config", "cs", capacity=5)
        first = nfd_mgmt.parse_response((await fetch(app, old))[1])
        second = await command(app, "cs", "config", Timed(key, time + 1), capacity=6)
        return first["status_code"], second["status_code"]

    assert (await command(app, "cs", "config"))["status_code"] == 403
    assert (await command(app, "rib", "register", name="/own"))["status_code"] == 200
    for key in ("root", "site", "host"):
        assert await both_formats(signer(folder, key), time - 200_000) == (403, 403)
        assert await both_formats(signer(folder, key), time) == (200, 200)
        assert await both_formats(signer(folder, key), time) == (403, 403)
    forged = signer(folder, "stranger")
    forged.key_locator_name = "/net/KEY/1"
    assert await both_formats(forged, time + 10) == (403, 403)


async def remote_registration(socket, folder, address):
    """The config has `root` for a trust anchor. The host serves the other certificates."""
    host, port = address.split(":")
    consumer, app = await connect(UnixFace(socket)), await connect(UdpFace(host, int(port)))
    for key, (identity, *_) in KEYS.items():
        packet = base64.b64decode(Path(folder, f"{key}.cert").read_bytes())
        app.attach_handler(f"{identity}/KEY", lambda _n, _p, reply, _c, it=packet: reply(it))
    hello = enc.make_data("/joined/hello", enc.MetaInfo(), b"hi", DigestSha256Signer())
    app.attach_handler("/joined", lambda _name, _parameters, reply, _context: reply(hello))

    async def register(key, **parameters):
        name = old_command("localhop", signer(folder, key), now(), name="/joined", **parameters)
        return nfd_mgmt.parse_response((await fetch(app, name))[1])["status_code"]

    for key in ("stranger", "outside", "expired"):
        assert await register(key) == 403, key
    assert await register("host", face_id=1) == 403
    assert await refused(consumer, "/joined/hello")
    assert await register("host") == 200
    assert (await fetch(consumer, "/joined/hello"))[1] == b"hi"
    assert (await announce(app, "/told", "localhop", signer(folder, "stranger")))[
        "status_code"
    ] == 403
    _, content, _ = await fetch(
        app, "/localhop/nfd/rib/list", can_be_prefix=True, must_be_fresh=True
    )
    assert b"joined" in content and b"told" not in content


async def announce(app, prefix, top="localhost", key=None, period=None, kind=5, mark="32=PA"):
    content = tlv(109, (60_000).to_bytes(2))
    if period:
        ends = [datetime.now(timezone.utc) + timedelta(seconds=it) for it in period]
        first, last = (it.strftime("%Y%m%dT%H%M%S").encode() for it in ends)
        content += b"\xfd\x00\xfd\x26\xfd\x00\xfe\x0f" + first + b"\xfd\x00\xff\x0f" + last
    name, info = f"{prefix}/{mark}/v=1/seg=0", enc.MetaInfo(content_type=kind)
    data = bytes(enc.make_data(name, info, content, DigestSha256Signer()))
    key = key or DigestSha256Signer(for_interest=True)
    answer = await fetch(app, f"/{top}/nfd/rib/announce", app_param=data, signer=key)
    return nfd_mgmt.parse_response(answer[1])


async def announcements(socket):
    """NFD makes the same routes."""
    consumer, app = await connect(UnixFace(socket)), await connect(UnixFace(socket))
    hello = enc.make_data("/told/hello", enc.MetaInfo(), b"hi", DigestSha256Signer())
    app.attach_handler("/told", lambda _name, _parameters, reply, _context: reply(hello))
    for period in ((-20, -10), (10, 20)):
        assert (await announce(app, "/told", period=period))["expiration_period"] == 0
        await asyncio.sleep(0.2)
        assert await refused(consumer, "/told/hello")
    assert 20_000 < (await announce(app, "/told", period=(-5, 30)))["expiration_period"] <= 30_000
    route = await announce(app, "/told")
    assert (route["origin"], route["cost"], route["flags"]) == (129, 2048, 1)
    assert (Name.to_str(route["name"]), route["expiration_period"]) == ("/told", 60_000)
    await asyncio.sleep(0.1)
    assert (await fetch(consumer, "/told/hello"))[1] == b"hi"
    assert (await announce(app, "/a" * 33))["status_code"] == 414
    for fault in ({"kind": 0}, {"mark": "PA"}):
        assert (await announce(app, "/told", **fault))["status_code"] == 400


async def join_through_a_host(gateway, folder, host):
    """The host's router has a route for /localhop/nfd to the gateway."""
    consumer, app = await connect(UnixFace(gateway)), await connect(UnixFace(host))
    hello = enc.make_data("/behind/hello", enc.MetaInfo(), b"hi", DigestSha256Signer())
    app.attach_handler("/behind", lambda _name, _parameters, reply, _context: reply(hello))
    assert await app.register("/behind")
    name = old_command("localhop", signer(folder, "root"), now(), name="/behind")
    assert nfd_mgmt.parse_response((await fetch(app, name))[1])["status_code"] == 200
    assert (await fetch(consumer, "/behind/hello"))[1] == b"hi"


if __name__ == "__main__":
    check = globals()[sys.argv[1]]
    asyncio.run(asyncio.wait_for(check(*sys.argv[2:]), 60))
