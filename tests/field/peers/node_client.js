// An OPC UA client that is not ours: node node_client.js FOLDER URL USER PASSWORD TRUSTED_FOLDER
// Under each policy it browses, reads, subscribes and writes, and prints what it saw.
const fs = require("fs");
const ua = require("node-opcua");
const [folder, url, userName, password, trusted] = process.argv.slice(2);

async function visit(policy, setpoint, clientCertificateManager) {
  const client = ua.OPCUAClient.create({
    securityMode: ua.MessageSecurityMode.SignAndEncrypt,
    securityPolicy: ua.SecurityPolicy[policy],
    connectionStrategy: { maxRetry: 0 },
    clientCertificateManager,
  });
  await client.createDefaultCertificate();
  fs.copyFileSync(client.certificateFile, `${trusted}/node-opcua.pem`);
  const user = { type: ua.UserTokenType.UserName, userName, password };
  await client.withSessionAsync({ endpointUrl: url, userIdentity: user }, async (session) => {
    const names = (await session.browse("ns=2;s=motor")).references.map((child) => child.browseName.name);
    const table = (await session.read({ nodeId: "ns=2;s=table" })).value;
    const subscription = await session.createSubscription2({ requestedPublishingInterval: 20, publishingEnabled: true });
    const item = await subscription.monitor({ nodeId: "ns=2;s=doubled" }, { samplingInterval: 20 }, ua.TimestampsToReturn.Both);
    const echoed = new Promise((resolve) => item.on("changed", ({ value }) => value.value === 2 * setpoint && resolve(value.value)));
    const write = async (value) => {
      const written = { value: { dataType: ua.DataType.Double, value } };
      return (await session.write({ nodeId: "ns=2;s=setpoint", attributeId: ua.AttributeIds.Value, value: written })).name;
    };
    const statuses = [await write(setpoint), await write(1000)];
    const seen = { names, table: Array.from(table.value), dimensions: table.dimensions, statuses, doubled: await echoed };
    console.log(`peer: ${JSON.stringify(seen)}`);
  });
}

async function main() {
  const manager = new ua.OPCUACertificateManager({ rootFolder: folder, automaticallyAcceptUnknownCertificate: true });
  await manager.initialize();
  const policies = ["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"];
  for (const [index, policy] of policies.entries()) await visit(policy, index + 1, manager);
  process.exit(0);
}

main();
