import { expect, test } from "vitest";
import type { Connection } from "../../src/sources/mysql/connect.js";
import { ReplicaCheck } from "../../src/sources/mysql/replica.js";
import { systemClock } from "../../src/support/clock.js";
import { database } from "./reading.js";

// These states pass too quickly on a real replica to be caught, so the status is scripted.

interface Status {
  readonly received: number;
  readonly applied: number;
  readonly secondsBehind?: number;
}

/** Whether the replica is stale at each status in turn, for a read that may be `maxAgeMs` old. */
async function staleness(maxAgeMs: number, ...statuses: Status[]): Promise<(string | undefined)[]> {
  let row = {};
  const attempt = async (statement: string): Promise<unknown[]> => (statement.startsWith("show") ? [row] : []);
  const check = new ReplicaCheck({ attempt } as Connection, database(""), systemClock.now() - maxAgeMs);
  const reasons: (string | undefined)[] = [];
  for (const { received, applied, secondsBehind = 0 } of statuses) {
    row = {
      Replica_IO_Running: "Yes",
      Replica_SQL_Running: "Yes",
      Seconds_Behind_Source: secondsBehind,
      Source_Log_File: "log.000001",
      Read_Source_Log_Pos: received,
      Relay_Source_Log_File: "log.000001",
      Exec_Source_Log_Pos: applied,
    };
    reasons.push((await check.ask(3600)).stale);
  }
  return reasons;
}

test("a busy MySQL replica need only apply what it had received when first asked", async () => {
  const reasons = await staleness(0, { received: 200, applied: 100 }, { received: 300, applied: 200 });
  expect(reasons).toEqual(["the replica has changes to apply", undefined]);
});

test("a MySQL replica that is given another source is not held to the old one's log", async () => {
  const reasons = await staleness(0, { received: 200, applied: 100 }, { received: 50, applied: 50 });
  expect(reasons).toEqual(["the replica has changes to apply", undefined]);
});

test("a MySQL replica that has applied all that it has received is stale if that is itself too old", async () => {
  const reasons = await staleness(2000, { received: 200, applied: 200, secondsBehind: 600 });
  expect(reasons).toEqual(["the replica is 600 s behind"]);
});
