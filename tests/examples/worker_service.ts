import { fromPackets, provide, ServiceClient } from "../../lib/mod.ts";

interface Greeter {
  greet(name: string): string;
}

// This one file is both the program and its worker.
if ("WorkerGlobalScope" in globalThis) {
  provide<Greeter>(fromPackets(self as unknown as Worker), { greet: (name) => `hello, ${name}` });
} else {
  const worker = new Worker(import.meta.url, { type: "module" });
  const greeter = new ServiceClient<Greeter>(fromPackets(worker));
  console.log(await greeter.call.greet("worker")); // hello, worker
  await greeter.close();
  worker.terminate();
}
