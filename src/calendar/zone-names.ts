// Names of zones that do not mean what their writers may think, and hints for names that are no zone.

import { quote } from "../base/errors.js";
import { suggestion } from "../base/schema.js";
import onDemand from "./on-demand.cjs";
import { listed } from "./phrases.js";

/**
 * The runtime takes about forty abbreviations, most of them from early Java. These it reads as a zone that few of their
 * writers mean: the first that is listed. The others mean what is expected, or get a note.
 */
const MISLEADING = new Map([
  ["ACT", ["Australia/Darwin", "Australia/Sydney", "America/Rio_Branco"]],
  ["ART", ["Africa/Cairo", "America/Argentina/Buenos_Aires"]],
  ["AST", ["America/Anchorage", "America/Halifax", "America/Puerto_Rico", "Asia/Riyadh"]],
  ["BST", ["Asia/Dhaka", "Europe/London"]],
  ["ECT", ["Europe/Paris", "America/Guayaquil", "America/Port_of_Spain"]],
  ["MIT", ["Pacific/Apia", "Pacific/Marquesas"]],
  ["NST", ["Pacific/Auckland", "America/St_Johns"]],
  ["SST", ["Pacific/Guadalcanal", "Asia/Singapore", "Pacific/Pago_Pago"]],
]);

const NOTES = new Map([
  ["EST", "EST is UTC-05:00 all year; for the US east coast, with its summer time, write America/New_York"],
  ["MST", "MST is UTC-07:00 all year, as in Arizona; for Mountain Time, with its summer time, write America/Denver"],
  ["CST", "CST is read as America/Chicago; for China, write Asia/Shanghai"],
  ["IST", "IST is read as Asia/Kolkata; for Ireland, write Europe/Dublin, and for Israel, Asia/Jerusalem"],
]);

/** Common abbreviations that the runtime does not take, by the zone that each stands for. */
const UNKNOWN = {
  "America/New_York": "ET EDT EASTERN",
  "America/Chicago": "CT CDT CENTRAL",
  "America/Denver": "MT MDT MOUNTAIN",
  "America/Los_Angeles": "PT PDT PACIFIC",
  "America/Anchorage": "AKST AKDT",
  "America/Halifax": "ADT",
  "America/St_Johns": "NDT",
  "America/Sao_Paulo": "BRT",
  "Europe/Lisbon": "WEST",
  "Europe/Berlin": "CEST MEZ MESZ",
  "Europe/Athens": "EEST",
  "Europe/Moscow": "MSK",
  "Africa/Lagos": "WAT",
  "Africa/Johannesburg": "SAST",
  "Asia/Jerusalem": "IDT",
  "Asia/Dubai": "GST",
  "Asia/Karachi": "PKT",
  "Asia/Bangkok": "ICT",
  "Asia/Jakarta": "WIB",
  "Asia/Singapore": "SGT",
  "Asia/Hong_Kong": "HKT",
  "Asia/Manila": "PHT",
  "Asia/Seoul": "KST",
  "Australia/Perth": "AWST",
  "Australia/Adelaide": "ACST ACDT",
  "Australia/Sydney": "AEST AEDT",
  "Pacific/Auckland": "NZST NZDT",
};

/** Why a zone's name is refused in new input, if it is. */
export function refusalOfZone(name: string): string | undefined {
  const [actual, ...others] = MISLEADING.get(name) ?? [];
  return (
    actual &&
    `${quote(name)} stands for several zones, and would be read as ${actual}; write ${listed([...others, actual], "or")}`
  );
}

export function noteOnZone(name: string): string | undefined {
  const [, sign, hours] = /^Etc\/GMT([+-])([1-9]\d?)$/.exec(name) ?? [];
  if (!hours) return NOTES.get(name);
  const [side, actual] = sign === "+" ? ["behind", "-"] : ["ahead of", "+"];
  return `${name} is ${hours} hour${hours === "1" ? "" : "s"} ${side} UTC, against its sign; UTC${actual}${hours} is the same zone`;
}

function zoneOfWindows(name: string): string | undefined {
  const { WINDOWS_TO_IANA_MAP } = onDemand.windowsIana();
  const wanted = name.toLowerCase().replace(/ (?:daylight |summer |standard )?time$/, " standard time");
  return WINDOWS_TO_IANA_MAP.find(
    ({ windowsName, territory }) => territory === "001" && windowsName.toLowerCase() === wanted,
  )?.iana[0];
}

/** For a text that holds a zone's city, such as "(UTC+01:00) Amsterdam, Berlin" or "/mozilla.org/Europe/Berlin". */
function zoneOfCity(name: string): string | undefined {
  const wordsOf = (text: string): string =>
    ` ${text
      .slice(0, 200)
      .toLowerCase()
      .replace(/[^a-z]+/g, " ")} `;
  const words = wordsOf(name);
  return Intl.supportedValuesOf("timeZone").find((zone) => words.includes(wordsOf(zone.split("/").at(-1) as string)));
}

/** The end of the message for a name that is no zone. */
export function hintForZone(name: string): string {
  const meant =
    Object.entries(UNKNOWN).find(([, names]) => names.split(" ").includes(name.toUpperCase()))?.[0] ??
    zoneOfWindows(name) ??
    zoneOfCity(name);
  if (meant) return `; did you mean ${quote(meant)}?`;
  return (
    suggestion(name, Intl.supportedValuesOf("timeZone")) ||
    "; use an IANA name such as Europe/Berlin, or an offset such as UTC+05:30"
  );
}
