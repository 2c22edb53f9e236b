// An OPC UA server that is not ours: node node_server.js FOLDER PORT SPARE_NAMESPACES
// It prints its port, and then each write. Spare namespaces come first, and hold decoys of the same names.
const ua = require("node-opcua");
const [folder, port, spare] = process.argv.slice(2);
const say = (line) => console.log(`peer: ${JSON.stringify(line)}`);

function addVariable(namespace, name, dataType, value, statusCode = ua.StatusCodes.Good) {
  const isArray = Array.isArray(value) && dataType !== "Int64";
  const arrayType = isArray ? ua.VariantArrayType.Array : ua.VariantArrayType.Scalar;
  const variable = namespace.addVariable({
    organizedBy: namespace.addressSpace.rootFolder.objects,
    browseName: name,
    nodeId: `s=${name}`,
    dataType,
    valueRank: isArray ? 1 : -1,
  });
  variable.setValueFromSource({ dataType, arrayType, value }, statusCode);
  const write = variable.writeValue.bind(variable);
  variable.writeValue = (context, written, ...rest) => {
    const sent = written.value.value;
    const stamped = Boolean(written.sourceTimestamp || written.serverTimestamp);
    say({ name, value: ArrayBuffer.isView(sent) ? Array.from(sent) : sent, stamped, namespace: namespace.namespaceUri });
    return write(context, written, ...rest);
  };
}

async function main() {
  const manager = (name) =>
    new ua.OPCUACertificateManager({ rootFolder: `${folder}/${name}`, automaticallyAcceptUnknownCertificate: true });
  const server = new ua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port: Number(port),
    securityModes: [ua.MessageSecurityMode.SignAndEncrypt],
    securityPolicies: ["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"].map((p) => ua.SecurityPolicy[p]),
    serverCertificateManager: manager("server"),
    userCertificateManager: manager("users"),
    allowAnonymous: false,
    userManager: { isValidUser: (name, password) => name === "mill" && password === "grind it fine" },
    serverCapabilities: { operationLimits: { maxNodesPerRead: 3, maxNodesPerWrite: 2, maxMonitoredItemsPerCall: 2 } },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  for (let count = 0; count < Number(spare); count++) {
    const decoys = space.registerNamespace(`urn:spare:${count}`);
    addVariable(decoys, "Level", "Double", -1);
    addVariable(decoys, "Speed", "Int16", -1);
  }
  const mill = space.registerNamespace("urn:vendor:mill");
  addVariable(mill, "Level", "Double", 42.5 + Number(spare));
  addVariable(mill, "Count", "Int64", [0x7fffffff, 0xffffffff]);
  addVariable(mill, "Doubtful", "Float", 1, ua.StatusCodes.UncertainSensorNotAccurate);
  addVariable(mill, "Batch", "String", "Öl");
  addVariable(mill, "Run", "Boolean", false);
  addVariable(mill, "Speed", "Int16", 0);
  addVariable(mill, "Feeds", "Float", [0, 0, 0]);
  // On this signal the open sessions publish no more, though they still answer reads.
  process.on("SIGUSR2", () => {
    for (const session of Object.values(server.engine._sessions)) session.publishEngine._on_PublishRequest = () => {};
  });
  await server.start();
  say({ port: server.endpoints[0].port, certificate: server.certificateFile });
}

main();
