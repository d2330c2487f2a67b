import type { Connector } from "../contract.js";
import { openLocks } from "./locks.js";

export const connector: Connector = { openLocks };
