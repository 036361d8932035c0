// The server names the command line's way out. Where the console has its own, this names that.

/** @type {[RegExp, string][]} */
const WAYS = [
  [/use "lineshaft calls resolve [^"]*"/, "settle the call"],
  [/use "lineshaft process resume\|abort \w+"/, "resume or abort the run"],
  [/Go on with "lineshaft process resume \w+"/, "Resume the run to go on"],
  [/Stop it with "lineshaft process abort \w+"/, "Abort its run first"],
  [/(?:run|use) "lineshaft device (restore|rename)[^"]*"/, "$1 it under Devices"],
  [/Use "lineshaft device rename"/, "Rename it under Devices"],
  [/run "lineshaft device reject (\w+)"/, "reject $1"],
  [/ See "lineshaft (?:devices|discover|tasks|calls list|process runs)"\./, ""],
  [/ "lineshaft alarms" lists those that are not\./, ""],
  [/ To wait for it, use queue \(--queue \w+\)\./, ""],
  [/ (?:To take it from them|For any other token of that name), add --force\./, ""],
];

/** A message of the server, for somebody who has only a browser. @param {string} text */
export function advice(text) {
  return WAYS.reduce((told, [command, way]) => told.replace(command, way), text);
}
