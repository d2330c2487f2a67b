import { InvalidArgumentError, Option } from "commander";
import { setLogFormat } from "./terminal.js";

/** Takes effect as it is parsed, so that even an error in the config is logged in the format asked for. */
export function logFormatOption(): Option {
  return new Option("--log-format <text|json>", "of stderr; json gives one object a line").argParser((format) => {
    if (format !== "text" && format !== "json") throw new InvalidArgumentError("Give text or json.");
    setLogFormat(format);
    return format;
  });
}
