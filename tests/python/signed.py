"""A python-ndn producer that signs, and consumers that verify. Neither knows of coding.

Usage: signed.py produce KEYS SOCKET NAME...
       signed.py consume KEYS SOCKET[,SOCKET...] NAME...
"""

import asyncio
import base64
import sys
from pathlib import Path

from Cryptodome.PublicKey import RSA
from management import connect, signer
from ndn import encoding as enc
from ndn.encoding import Name
from ndn.security.validator.known_key_validator import verify_rsa
from ndn.transport.stream_face import UnixFace
from ndn.types import ValidResult


def certificate(folder):
    return base64.decodebytes(Path(folder, "site.cert").read_bytes())


def content(uri):
    return uri.encode() * (30 + int(uri[-1]))


async def produce(folder, socket, *uris):
    app, key = await connect(UnixFace(socket)), signer(folder, "site")
    packets = [enc.make_data(uri, enc.MetaInfo(), content(uri), key) for uri in uris]
    packets.append(certificate(folder))

    def on_interest(name, _parameters, reply, _context):
        for packet in packets:
            if Name.is_prefix(name, enc.parse_data(packet)[0]):
                return reply(packet)

    app.attach_handler("/net/site", on_interest)
    assert await app.register("/net/site")
    await app.task


async def consume(folder, sockets, *uris):
    """Asks for every name at every socket at the same moment."""
    key = RSA.import_key(bytes(enc.parse_data(certificate(folder))[2]))

    async def verify(_name, signature, _context):
        return ValidResult.PASS if verify_rsa(key, signature) else ValidResult.FAIL

    apps = [await connect(UnixFace(socket)) for socket in sockets.split(",")]
    asked = [(uri, app.express(uri, verify, lifetime=20_000)) for app in apps for uri in uris]
    for uri, answer in asked:
        assert bytes((await answer)[1]) == content(uri)
    print(len(asked))


if __name__ == "__main__":
    asyncio.run(asyncio.wait_for(globals()[sys.argv[1]](*sys.argv[2:]), 60))
