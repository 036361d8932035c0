// An ERP in Node.js, made from the protos alone. It calls a service and drains a pull point.
//
//   npm install @grpc/grpc-js @grpc/proto-loader
//   LINESHAFT_URL=127.0.0.1:7400 LINESHAFT_TOKEN=... node erp.js services/bake '{"degrees": 180}' 'batch.*'
import { randomUUID } from "node:crypto";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import grpc from "@grpc/grpc-js";
import loader from "@grpc/proto-loader";

const [path, args, types] = process.argv.slice(2);
const SECOND = 1e9;

const definitions = loader.loadSync(
  ["registry", "invoker", "broker"].map((name) => `lineshaft/v1/${name}.proto`),
  {
    includeDirs: [fileURLToPath(new URL("../../protos", import.meta.url))],
    longs: String, // a Number would round 64-bit integers
    enums: String,
    defaults: true,
  },
);
const api = grpc.loadPackageDefinition(definitions).lineshaft.v1;
const metadata = new grpc.Metadata();
metadata.set("authorization", `Bearer ${process.env.LINESHAFT_TOKEN}`);

function connect(Service, address) {
  const client = new Service(
    address || process.env.LINESHAFT_URL,
    grpc.credentials.createInsecure(),
    { "grpc.enable_http_proxy": 0 },
  );
  return (method, request) => promisify(client[method]).call(client, request, metadata);
}

const { addresses } = await connect(api.RegistryService)("Locate", {});
const invoker = connect(api.InvokerService, addresses.registry);
const broker = connect(api.BrokerService, addresses.broker);

const name = "node-erp";
await broker("OpenPullPoint", { pullPoint: { name, filter: { types: [types] } } });

// With the same key, a request that is sent again starts nothing.
const request = { path, argumentsJson: args, idempotencyKey: randomUUID(), wait: 30 * SECOND };
let { call } = await invoker("SubmitCall", request);
while (["CALL_STATE_QUEUED", "CALL_STATE_SENT"].includes(call.state)) {
  ({ call } = await invoker("GetCall", { id: call.id, wait: 30 * SECOND }));
}
console.log(call.state, call.resultJson || call.error);

for (let wait = 10 * SECOND; ; wait = SECOND / 2) {
  const { deliveries } = await broker("Pull", { name, wait });
  if (!deliveries.length) break;
  for (const { event } of deliveries) console.log(event.type, event.dataJson);
  await broker("Acknowledge", { name, receipts: deliveries.map((each) => each.receipt) });
}
