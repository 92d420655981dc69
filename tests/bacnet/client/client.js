// Each line of standard input is [method, ...arguments] for the client, and is answered with one line.
const { default: Client } = require("@bacnet-js/client");
const { createInterface } = require("node:readline");

const [host, port, device] = process.argv.slice(2);
const client = new Client({ interface: host, port: Number(port), broadcastAddress: "127.0.0.1", apduTimeout: 3600000 });
const to = { address: device };
const heard = [];

for (const event of ["iAm", "covNotifyUnconfirmed", "covNotify"]) {
  client.on(event, (message) => {
    heard.push({ event, ...message.payload });
    if (event === "covNotify") client.simpleAckResponse(to, message.service, message.invokeId);
  });
}

// JSON has no NaN or infinity.
const decode = (_, value) => (["NaN", "Infinity"].includes(value) ? Number(value) : value);
const encode = (_, value) => (Number.isNaN(value) ? "NaN" : value);

client.on("listening", async () => {
  for await (const line of createInterface({ input: process.stdin })) {
    const [method, ...rest] = JSON.parse(line, decode);
    // The client's own timeout is lost once its request numbers have gone round.
    const timer = setTimeout(() => process.exit(1), 30000);
    let answer;
    try {
      answer = { result: (method === "heard" ? heard : await client[method](to, ...rest)) ?? null };
    } catch (error) {
      answer = { error: error.message };
    }
    clearTimeout(timer);
    console.log(JSON.stringify(answer, encode));
  }
  process.exit();
});
