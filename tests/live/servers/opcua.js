// An OPC UA server on the loopback address, for conftest.py. Arguments: port, folder, tags.
// Like a PLC, it refuses a write of another type, or one with a timestamp.
const fs = require("fs");
const path = require("path");
const readline = require("readline");
const ua = require("node-opcua");

const [port, folder, ...tags] = process.argv.slice(2);
const { DataType, StatusCodes } = ua;
const secure = fs.existsSync(path.join(folder, "server.pem"));
const types = { a_sp: DataType.Float, permit: DataType.Boolean, beat: DataType.UInt16 };
const values = {}, stamps = {}, spoilt = new Set(), refusing = new Set();
let writes = [];

function set(tag, value) {
  values[tag] = types[tag] === DataType.Boolean ? Boolean(value) : value;
  stamps[tag] = new Date();
}

function add(namespace, parent, tag) {
  const dataType = types[tag] ?? DataType.Double;
  const writable = tag.endsWith("_sp") || tag === "beat";
  const access = writable ? "CurrentRead | CurrentWrite" : "CurrentRead";
  set(tag, 0);
  namespace.addVariable({
    componentOf: parent, browseName: tag, nodeId: `s=${tag}`, dataType, minimumSamplingInterval: 1,
    accessLevel: access, userAccessLevel: access,
    value: {
      timestamped_get: () => new ua.DataValue({
        value: { dataType, value: values[tag] },
        statusCode: spoilt.has(tag) ? StatusCodes.BadSensorFailure : StatusCodes.Good,
        sourceTimestamp: stamps[tag],
      }),
      timestamped_set: (data, done) => {
        if (refusing.has(tag)) return done(null, StatusCodes.BadNotWritable);
        if (data.value.dataType !== dataType) return done(null, StatusCodes.BadTypeMismatch);
        set(tag, data.value.value);
        writes.push(`${tag}=${data.value.value}`);
        done(null, StatusCodes.Good);
      },
    },
  });
}

async function main() {
  const manager = (name) => new ua.OPCUACertificateManager({
    rootFolder: path.join(folder, name), automaticallyAcceptUnknownCertificate: true,
  });
  const server = new ua.OPCUAServer({
    port: Number(port), host: "127.0.0.1", hostname: "127.0.0.1",
    serverCertificateManager: manager("pki"), userCertificateManager: manager("users"),
    serverInfo: { applicationUri: "urn:test:server" },
    maxConnectionsPerEndpoint: 1000,
    serverCapabilities: { maxSessions: 1000 },
    ...(secure ? {
      certificateFile: path.join(folder, "server.pem"),
      privateKeyFile: path.join(folder, "server-key.pem"),
      securityModes: [ua.MessageSecurityMode.SignAndEncrypt],
      securityPolicies: [ua.SecurityPolicy.Aes256_Sha256_RsaPss, ua.SecurityPolicy.Basic256Sha256],
      allowAnonymous: false,
      userManager: { isValidUser: (user, word) => user === "tuner" && word === process.env.WORD },
    } : { securityModes: [ua.MessageSecurityMode.None], securityPolicies: [ua.SecurityPolicy.None] }),
  });
  await server.initialize();
  const space = server.engine.addressSpace, namespace = space.getOwnNamespace();
  const plant = namespace.addObject({ organizedBy: space.rootFolder.objects, browseName: "Plant" });
  tags.forEach((tag) => add(namespace, plant, tag));
  namespace.addVariable({
    componentOf: plant, browseName: "text", nodeId: "s=text", dataType: "String",
    value: { dataType: DataType.String, value: "hello" },
  });
  namespace.addAnalogDataItem({
    componentOf: plant, browseName: "narrow", nodeId: "s=narrow", dataType: "Double",
    engineeringUnitsRange: { low: 0, high: 0.5 }, value: { dataType: DataType.Double, value: 0.2 },
  });
  await server.start();
  console.log("> ready");
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const [command, ...words] = line.split(" ").filter(Boolean);
    if (command === "reset") [spoilt, refusing].forEach((each) => each.clear());
    if (command === "spoil") spoilt.add(words[0]);
    if (command === "refuse") refusing.add(words[0]);
    if (command === "set") words.map((word) => word.split("=")).forEach(([k, v]) => set(k, Number(v)));
    console.log(`> ${command === "set" ? writes.join(" ") : ""}`);
    if (command === "set" || command === "reset") writes = [];
  }
  process.exit(0);
}

main();
