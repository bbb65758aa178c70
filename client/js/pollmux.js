// The pollmux client. ../index.d.ts documents the API, and tsc holds these files to it.
//
// ../script.go joins the files of this folder into one module, in the order of their names. So an
// import takes one line and renames nothing, no two files declare the same name, and code that
// runs as a file loads uses no import.
import { Client } from "./client.js";
import { ConnectionError, ReplyError, TimeoutError } from "./errors.js";

export { Client, ConnectionError, ReplyError, TimeoutError };
