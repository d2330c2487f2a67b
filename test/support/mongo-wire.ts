import type { Socket } from "node:net";
import { BSON, type Document } from "mongodb";

const OP_REPLY = 1;
const OP_QUERY = 2004;
const OP_MSG = 2013;
const HEADER = 16;
const MORE_TO_COME = 2;

/** A string that goes out with a byte that is not UTF-8, which BSON's own writer would never make. */
export const NOT_UTF8 = "?not UTF-8";

/** Speaks enough of MongoDB's wire protocol for its driver: the legacy handshake, then OP_MSG. */
export function serveMongo(socket: Socket, answer: (command: Document) => Document): void {
  let pending = Buffer.alloc(0);
  socket.on("error", () => socket.destroy());
  socket.on("data", (bytes) => {
    pending = Buffer.concat([pending, bytes]);
    while (pending.length >= HEADER && pending.length >= pending.readInt32LE(0)) {
      const message = pending.subarray(0, pending.readInt32LE(0));
      pending = pending.subarray(message.length);
      const reply = answer(commandOf(message));
      if (isLegacy(message) || (message.readInt32LE(HEADER) & MORE_TO_COME) === 0) socket.write(frame(message, reply));
    }
  });
}

function isLegacy(message: Buffer): boolean {
  return message.readInt32LE(12) === OP_QUERY;
}

/** OP_QUERY has flags, a namespace and two counts before its document; OP_MSG has flags and a section kind. */
function commandOf(message: Buffer): Document {
  const start = isLegacy(message) ? message.indexOf(0, HEADER + 4) + 9 : HEADER + 5;
  const end = start + message.readInt32LE(start);
  const command = BSON.deserialize(message.subarray(start, end), { promoteLongs: false });
  // Whatever follows is a sequence of documents: a kind, a size, the field's name, and the documents.
  if (isLegacy(message) || end === message.length) return command;
  const nameEnd = message.indexOf(0, end + 5);
  const documents: Document[] = [];
  for (let at = nameEnd + 1; at < message.length; at += message.readInt32LE(at)) {
    documents.push(BSON.deserialize(message.subarray(at, at + message.readInt32LE(at)), { promoteLongs: false }));
  }
  return { ...command, [message.toString("utf8", end + 5, nameEnd)]: documents };
}

function frame(request: Buffer, reply: Document): Buffer {
  const body = Buffer.from(BSON.serialize(reply));
  if (body.includes(NOT_UTF8)) body[body.indexOf(NOT_UTF8)] = 0xff;
  const head = Buffer.alloc(HEADER + (isLegacy(request) ? 20 : 5));
  head.writeInt32LE(head.length + body.length, 0);
  head.writeInt32LE(request.readInt32LE(4), 8);
  head.writeInt32LE(isLegacy(request) ? OP_REPLY : OP_MSG, 12);
  if (isLegacy(request)) head.writeInt32LE(1, head.length - 4);
  return Buffer.concat([head, body]);
}
