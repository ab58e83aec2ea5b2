"""A python-ndn producer that registers a flat name once, as docs/study/greedy.md describes.

Usage: mobile.py KEY SOCKET FLAT
"""

import asyncio
import base64
import sys
import time
from pathlib import Path

from management import connect
from ndn import encoding as enc
from ndn.appv2 import pass_all
from ndn.security import Sha256WithEcdsaSigner
from ndn.transport.stream_face import UnixFace


class Parameters(enc.TlvModel):
    ticket = enc.BytesField(128)
    since = enc.UintField(130)


class Verdict(enc.TlvModel):
    code = enc.UintField(102)
    text = enc.BytesField(103)
    lifetime_ms = enc.UintField(109)


class TimedSigner(Sha256WithEcdsaSigner):
    def write_signature_info(self, signature_info):
        super().write_signature_info(signature_info)
        signature_info.signature_time = int(time.time() * 1000)


async def main(key_file, socket, flat):
    blocks = Path(key_file).read_text().split("-----")
    private, certificate = (base64.b64decode(blocks[at]) for at in (2, 6))
    signer = TimedSigner(enc.parse_data(certificate)[0], private)
    app = await connect(UnixFace(socket))
    app.attach_handler("/greedy", lambda name, *_: print(enc.Name.to_str(name), flush=True))
    parameters = Parameters()
    parameters.since = int(time.time() * 1000)
    asked = f"/localhop/greedy/ticket/{parameters.since}"
    parameters.ticket = (await app.express(asked, pass_all))[1]
    update = app.express(
        f"/localhop/greedy/update/{flat}",
        pass_all,
        app_param=bytes(parameters.encode()) + certificate,
        signer=signer,
    )
    verdict = Verdict.parse((await update)[1])
    print(verdict.code, verdict.lifetime_ms, flush=True)
    await app.task


if __name__ == "__main__":
    asyncio.run(asyncio.wait_for(main(*sys.argv[1:]), 60))
