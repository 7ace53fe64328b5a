// A SCADA server for the bridge's tests, built on node-opcua. It takes one JSON order on each line of
// standard input, and prints "done" when it has carried that out.
//
// Each namespace has `Tenth`, which counts the tenths of a second since 1970 and bears that time, and
// `Origin`, which is constant. Both have 0.5 added in the namespace "urn:other".
const readline = require("readline");
const { OPCUAServer, OPCUACertificateManager, StatusCodes, Subscription } = require("node-opcua");

const republish = Subscription.prototype.getMessageForSequenceNumber;
let server, counters, tenth;

function write({ node, extra }) {
  node.setValueFromSource({ dataType: "Double", value: tenth + extra }, StatusCodes.Good, new Date(100 * tenth));
}

function addVariable(uri, name, minimumSamplingInterval = 0) {
  const space = server.engine.addressSpace;
  const node = space.getNamespace(uri).addVariable({
    nodeId: `s=${name}`, browseName: name, dataType: "Double", minimumSamplingInterval,
    organizedBy: space.rootFolder.objects,
  });
  const extra = uri === "urn:other" ? 0.5 : 0;
  if (name === "Origin") return node.setValueFromSource({ dataType: "Double", value: 8 + extra });
  counters.push({ node, extra });
  write(counters.at(-1));
}

// Changes each request of one kind before the server sees it, as a server with other limits would revise it.
function revise(method, change) {
  const original = server[method];
  server[method] = (message, channel) => {
    change(message.request);
    return original.call(server, message, channel);
  };
}

const orders = {
  async start({ port, folder, namespaces, trustsAll = true, itemsPerCall = 0, keepAlive = 0, queue = Infinity }) {
    counters = [];
    await server?.shutdown(0);
    const store = (name) =>
      new OPCUACertificateManager({ rootFolder: `${folder}/${name}`, automaticallyAcceptUnknownCertificate: trustsAll });
    server = new OPCUAServer({
      host: "127.0.0.1", hostname: "127.0.0.1", port, defaultSecureTokenLifetime: 6000,
      serverCertificateManager: store("pki"), userCertificateManager: store("users"),
      serverCapabilities: { operationLimits: { maxMonitoredItemsPerCall: itemsPerCall } },
    });
    revise("_on_CreateSubscriptionRequest", (request) => {
      request.requestedMaxKeepAliveCount = Math.max(request.requestedMaxKeepAliveCount, keepAlive);
    });
    revise("_on_CreateMonitoredItemsRequest", (request) => {
      for (const { requestedParameters: asked } of request.itemsToCreate) asked.queueSize = Math.min(asked.queueSize, queue);
    });
    await server.initialize();
    tenth = Math.floor(Date.now() / 100);
    for (const uri of namespaces) {
      server.engine.addressSpace.registerNamespace(uri);
      addVariable(uri, "Tenth");
      addVariable(uri, "Origin");
    }
    orders.keepReports({ keeps: true });
    await server.start();
  },
  add: ({ name, sampling }) => addVariable("urn:farm", name, sampling),
  keepReports({ keeps }) {
    Subscription.prototype.getMessageForSequenceNumber = keeps ? republish : () => null;
  },
  endSessions() {
    for (const session of Object.values(server.engine._sessions)) {
      server.engine.closeSession(session.authenticationToken, false, "Timeout");
    }
  },
};

setInterval(() => {
  if (counters && tenth < Math.floor(Date.now() / 100)) {
    tenth += 1;
    counters.forEach(write);
  }
}, 10);

(async () => {
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const { order, ...settings } = JSON.parse(line);
    await orders[order](settings);
    console.log("done");
  }
  process.exit(0);
})();
