// Libraries that most processes never need, each loaded on first use. This file is CommonJS because a plain `require`
// is the one way to load a library late that is synchronous and that bundlers follow.

function rruleTemporal(): typeof import("rrule-temporal") {
  return require("rrule-temporal");
}

function windowsIana(): typeof import("windows-iana") {
  return require("windows-iana");
}

export = { rruleTemporal, windowsIana };
