// A batch may wait for the rate or the journal after it is picked, and its changes may be replaced meanwhile.
import { expect, test } from "vitest";
import { Batch } from "../../src/watch/write/batch.js";

const grant = { kind: "grant", isRevocation: false, write: { bytes: 10 } };
const revocations = [1, 2].map((id) => ({ id, kind: "revocation", isRevocation: true, write: { bytes: 10 } }));

function batchWithout(...replaced) {
  const changes = [grant, ...revocations];
  const queue = { family: { mayWrite: true }, memory: new Set(changes.filter((change) => !replaced.includes(change))) };
  const batch = new Batch(false, Infinity);
  batch.add(changes, queue, Infinity);
  return batch;
}

test("a batch sends its revocations before its grants", () => {
  expect(batchWithout().stillSendable()).toEqual([...revocations, grant]);
});

test("a batch that has lost a grant still sends its revocations", () => {
  expect(batchWithout(grant).stillSendable()).toEqual(revocations);
});

test("a batch that has lost a revocation sends no grant", () => {
  expect(batchWithout(revocations[0]).stillSendable()).toEqual([revocations[1]]);
});
