import type { Command } from "commander";
import { hasCode, messageOf } from "../../base/errors.js";
import type { Finding } from "../../client/doctor/doctor.js";
import { print, table } from "../output.js";
import { flagsOf, settingsFor, subcommand, withApp } from "../session.js";

export function addDoctorCommand(program: Command): void {
  subcommand(
    program,
    "doctor",
    "check Redis, the leader, the schedules and each target's queue, and say what to do",
  ).action(async (_, command: Command) => {
    const flags = flagsOf(command);
    const settings = settingsFor(flags, "command");
    let findings: Finding[] = [];
    const examine = withApp(
      flags,
      async (app) => {
        findings = await app.admin.diagnose();
      },
      settings,
    );
    await examine.catch((error: unknown) => {
      const cure =
        settings.broker && !hasCode(error, "INCOMPATIBLE_STORE")
          ? "; check the broker's URL and password, and that it is running"
          : "";
      findings = [{ topic: "Redis", level: "failure", message: messageOf(error) + cure }];
    });
    print(flags, findings, () => table(findings.map(({ level, topic, message }) => [level, topic, message])));
    if (findings.some(({ level }) => level === "failure")) process.exitCode = 1;
  });
}
