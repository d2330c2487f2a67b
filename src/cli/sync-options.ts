import type { Command } from "commander";
import type { SyncOptions } from "../run/options.js";
import { each, limitOn, shard } from "./values.js";

/** Adds the flags that `reconcile` and `watch` share. Commander names them as `SyncOptions` does. */
export function addSyncOptions(command: Command): Command {
  return command
    .optionsGroup("Scope:")
    .option("--only <text>", "just this predicate or fact type; repeatable", each)
    .option("--shard <i/n>", "just this worker's share of the fact types, from 0", shard)
    .optionsGroup("Checks:")
    .option("--max-remove <n|n%>", "remove no more than this per fact type; 100% lifts the guard", limitOn("remove"))
    .option("--max-add <n|n%>", "add no more than this per fact type", limitOn("add"))
    .option("--strict", "fail a fact type on any warning about its data or connection");
}

export function syncOptionsIn({ only, shard, maxRemove, maxAdd, strict }: SyncOptions): SyncOptions {
  return { only, shard, maxRemove, maxAdd, strict };
}
