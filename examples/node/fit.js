// Fits the enzyme example on a plantfit server, from the .proto files alone: node fit.js HOST:PORT
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import grpc from "@grpc/grpc-js";
import protoLoader from "@grpc/proto-loader";

const beside = (path) => fileURLToPath(new URL(path, import.meta.url));
const contract = protoLoader.loadSync("plantfit/v1/service.proto", {
  includeDirs: [beside("../../proto")],
  keepCase: true,
  defaults: true,
});
const { EstimationService } = grpc.loadPackageDefinition(contract).plantfit.v1;

const lines = readFileSync(beside("../enzyme/complex.csv"), "utf8").trim().split("\n");
const rows = lines.slice(1).map((line) => line.split(",").map(Number));
const problem = {
  model: {
    parameters: [
      { name: "k1", value: 6.0, lower: 0 },
      { name: "k2", value: 0.8, lower: 0 },
      { name: "k3", value: 1.2, lower: 0 },
    ],
    states: [
      { name: "S", initial: "1", rate: "-k1*E*S + k2*C" },
      { name: "C", initial: "0", rate: "k1*E*S - (k2 + k3)*C" },
      { name: "E", guess: "1", equation: "E + C = 1" },
    ],
  },
  experiments: [{ data: { times: rows.map(([t]) => t), columns: [{ name: "C", values: rows.map(([, c]) => c) }] } }],
};

const client = new EstimationService(process.argv[2] ?? "127.0.0.1:50051", grpc.credentials.createInsecure());
client.Fit({ problem }, { deadline: Date.now() + 120_000 }, (error, fit) => {
  client.close();
  process.exitCode = fit?.converged ? 0 : 1;
  if (error) return console.error(`${grpc.status[error.code]}: ${error.details}`);
  for (const { message } of fit.warnings) console.error(`warning: ${message}`);
  if (!fit.converged) console.error(`not converged: ${fit.stop_message}`);
  for (const { name, value, standard_error } of fit.parameters) {
    console.log(`${name} = ${value.toPrecision(4)} +/- ${standard_error.toPrecision(2)}`);
  }
});
