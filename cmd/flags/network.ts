// The flags that hold for every socket of the process.
import { nameServices } from "../../lib/address/address.ts";
import { portOfService } from "../../lib/system/services.ts";
import { isAbstract } from "../../lib/system/socket_file.ts";
import type { Reporter } from "../report/reporter.ts";
import type { Flags } from "./parse.ts";

/** Call it before any address is read. */
export function setUpNetwork(flags: Flags, reporter: Reporter): void {
  nameServices(portOfService);
  if (flags.control && isAbstract(flags.control)) {
    reporter.warn("an abstract socket has no mode, so every user here can read the status");
  }
}
