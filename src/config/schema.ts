// Zod's v3 entry point loads in a fifth of the time of v4 or v4 mini, which both load every locale.
import { z } from "zod/v3";

/*
 * The shape of a config file. The loader checks it one mapping at a time (see section.ts), and config.schema.json is
 * generated from it. Each message finishes a sentence that starts with the key's name.
 */

/** One message for every way in which a value can fail. */
function must(rule: string): { errorMap: z.ZodErrorMap } {
  return { errorMap: () => ({ message: `must ${rule}` }) };
}

const text = z.string(must("be text")).regex(/\S/, "must not be empty");
const flag = z.boolean(must("be true or false"));
const document = z.record(z.unknown(), must("be a mapping"));

export const sslSchema = z.strictObject({
  ssl_mode: z
    .enum(["require", "prefer"], must("be require or prefer"))
    .optional()
    .describe("Whether to refuse a server that has no TLS."),
  ca_file: text.optional().describe("A PEM file of the certificate authorities to trust."),
  use_system_certs: flag.optional().describe("Trust the system's certificate authorities."),
});

export const databaseSchema = z.strictObject({
  connection_string: text.describe(
    "A URI, or $NAME to read one from the environment. Variables in braces may stand inside it.",
  ),
  ssl: sslSchema.optional(),
  row_security: flag.optional().describe("PostgreSQL: accept rows filtered by row-level security."),
  max_lag: z
    .union([z.number().min(0).max(86_400), z.literal("ignore")], must("be a number of seconds up to 86400, or ignore"))
    .optional()
    .describe("How long to wait for a replica that is behind, in seconds, or ignore. Default: 30."),
  time_zone: text.optional().describe("PostgreSQL, MySQL: the session's time zone. Default: the server's."),
  publication: text.optional().describe("PostgreSQL: the publication that watch streams from. Default: factsync."),
  max_slot_wal: z
    .union([z.string(), z.number()], must("be a size, such as 512MB or 1GB"))
    .optional()
    .describe("PostgreSQL: how much WAL the replication slot of watch may keep, such as 512MB. Default: 1GB."),
  pooled: flag.optional().describe("PostgreSQL: whether connections go through a pooler. Detected when absent."),
});

const limit = z.union([z.number().int().min(0), z.string()], must("be a number of facts or a percentage"));

export const anyEntrySchema = z.strictObject({
  max_remove: limit
    .optional()
    .describe("The most facts that one run may remove: a number, or a percentage such as 50%."),
  max_add: limit.optional().describe("The most facts that one run may add: a number, or a percentage of those stored."),
  split_by: z
    .number(must("be an argument's position, counted from 1"))
    .int()
    .min(1)
    .optional()
    .describe("Read the store once per source value of this argument, counted from 1."),
  denies: flag.optional().describe("These facts take access away, as bans do, so adding one is a revocation."),
});

const db = z
  .union([text, z.array(text).min(1, "must name at least one db")], must("be a name, or a list of names"))
  .describe("A name from dbs, or a list of names whose rows are put together.");

export const sqlEntrySchema = z.strictObject({
  db,
  query: text.describe("One SELECT. Its columns fill the variables in order."),
  ...anyEntrySchema.shape,
});

export const mongoFieldSchema = z.strictObject({
  name: text.describe("A field, or a dotted path to one."),
  is_array: flag.optional().describe("The field holds an array; each element makes a fact."),
});

export const mongoQuerySchema = z.strictObject({
  find: document.optional().describe("A filter, in Extended JSON. {} matches every document."),
  aggregate: z
    .array(document, must("be a list of stages"))
    .optional()
    .describe("A pipeline, in Extended JSON, without $out or $merge."),
});

export const mongoEntrySchema = z.strictObject({
  db,
  collection: text,
  fields: z.array(mongoFieldSchema).describe("One field per variable, in order."),
  query: mongoQuerySchema.describe("Either find or aggregate."),
  ...anyEntrySchema.shape,
});

export const csvFieldSchema = z.strictObject({ name: text.describe("A name in the header row.") });

export const csvEntrySchema = z.strictObject({
  path: text.describe("Relative to the config file or, if absent there, to the working directory."),
  fields: z.array(csvFieldSchema).describe("One column per variable, in order."),
  delimiter: z
    .string(must("be text"))
    .regex(/^(?:[^"\r\n]|\\t)$/, "must be one character, and not a quote or a line break")
    .optional()
    .describe("Detected when absent."),
  encoding: text.optional().describe("A WHATWG label such as windows-1252. Detected when absent."),
  quote: z
    .enum(['"', "none"], must(`be '"' or none`))
    .optional()
    .describe("none if quotes are ordinary characters; a double quote if they always enclose cells."),
  null_values: z
    .array(z.union([z.string(), z.number(), z.boolean(), z.null()], must("be text")), must("be a list, as in [NULL]"))
    .optional()
    .describe("Cells that mean no value, such as NULL. An empty list says that every word is an id."),
  ...anyEntrySchema.shape,
});

export const configSchema = z.strictObject({
  version: z.literal(1, must("be 1")).optional(),
  source: z
    .enum(["postgres", "mysql", "mongodb", "csv"], must("be postgres, mysql, mongodb or csv"))
    .optional()
    .describe("The kind of a db whose connection string does not tell. Default: postgres."),
  facts: z
    .record(z.union([sqlEntrySchema, mongoEntrySchema, csvEntrySchema]))
    .describe("Each key is a fact type, such as has_role(User:_, String:_, Org:_)."),
  dbs: z.record(databaseSchema).optional().describe("Databases, by name."),
  sql_types: z.record(text).optional().describe("For list --sql: the SQL type of each Polar type's ids, such as uuid."),
});
