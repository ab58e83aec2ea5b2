// NDNts registers, serves and fetches through the router at each URI in the arguments.
// Only the consumer uses a WebSocket, which is not local and so cannot register.
import assert from "node:assert";

import { consume, produce } from "@ndn/endpoint";
import { Forwarder } from "@ndn/fw";
import { enableNfdPrefixReg } from "@ndn/nfdmgmt";
import { TcpTransport, UnixTransport } from "@ndn/node-transport";
import { Data, digestSigning, Interest } from "@ndn/packet";
import { retrieveMetadata } from "@ndn/rdr";
import { fetch } from "@ndn/segmented-object";
import { WsTransport } from "@ndn/ws-transport";

// NDNts needs this, and Debian 12's Node 18 lacks it.
Array.prototype.toSpliced ??= function (...change) {
  const copy = [...this];
  copy.splice(...change);
  return copy;
};

async function connect(uri) {
  const [fw, url] = [Forwarder.create(), new URL(uri)];
  const face = await {
    "unix:": () => UnixTransport.createFace({ fw }, url.pathname),
    "tcp:": () => TcpTransport.createFace({ fw }, url.hostname, Number(url.port)),
    "ws:": () => WsTransport.createFace({ fw }, uri),
  }[url.protocol]();
  face.addRoute("/", false);
  return { fw, face };
}

for (const [number, uri] of process.argv.slice(1).entries()) {
  const producer = await connect(uri.startsWith("ws:") ? process.argv[1] : uri);
  const consumer = await connect(uri);
  const payload = new Uint8Array(8000).map((_, at) => at % 251);
  enableNfdPrefixReg(producer.face);
  const answer = async ({ name, appParameters }) => new Data(name, appParameters ?? payload);
  produce(`/ndnts/${number}`, answer, { fw: producer.fw, concurrency: 8 });
  const options = { fw: consumer.fw, retx: { limit: 10, interval: 200 } };
  for (let segment = 0; segment < 100; ++segment) {
    const data = await consume(`/ndnts/${number}/${segment}`, options);
    assert.deepEqual([...data.content], [...payload]);
  }
  const signed = new Interest(`/ndnts/${number}/signed`, Uint8Array.of(1, 2, 3));
  await digestSigning.sign(signed);
  assert.deepEqual([...(await consume(signed, options)).content], [1, 2, 3]);
  // `cairn serve` has this.
  const { name } = await retrieveMetadata("/folder/file", options);
  const file = await fetch(name, { fw: consumer.fw });
  assert(file.length === 100000 && file.every((byte, at) => byte === at % 251));
}
process.exit(0);
