/**
 * What the watcher asks of PostgreSQL. docs/streaming.md describes how a stream works. Each folder here imports only
 * from those above it in this list:
 *
 * - `sql/` takes the text of a query apart, and writes constants.
 * - `connection/` keeps sessions alive, and asks the server what it is.
 * - `catalog/` looks up the tables and functions that a query names, and notices when they change.
 * - `replication/` follows the log, and tells which keys changed between two snapshots.
 * - `narrowing/` turns changed keys into the rows that a query gained and lost.
 * - `snapshots/` holds snapshots open, and shares a few sessions among their questions.
 */

import type { Connector } from "../contract.js";
import { openLocks } from "./locks.js";
import { openStream } from "./open-stream.js";
import { versionsOf } from "./versions.js";

export const connector: Connector = { openStream, versionsOf, openLocks };
