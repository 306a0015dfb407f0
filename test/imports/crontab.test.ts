import { readFileSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { nextRuns } from "../../src/calendar/next-runs.js";
import { SourceDocument } from "../../src/config/document.js";
import { readSettings } from "../../src/config/settings.js";
import { importCrontab } from "../../src/imports/crontab/import-crontab.js";
import { placeOf } from "../../src/imports/crontab/user-column.js";
import { workerSettings } from "../../src/imports/crontab/worker-settings.js";
import { ROOT } from "../support/command.js";
import { range } from "../support/wait.js";

const settings = readSettings({}, "refused");
const context = { targets: settings.targets, timezone: "Europe/Berlin", bareNumbers: "refused", isText: true };
const host = {
  user: "app",
  homes: new Map([
    ["app", "/home/app"],
    ["root", "/root"],
    ["backup", "/var/backups"],
    ["www-data", undefined],
  ]),
  hasProgram: (name) => name === "rsync",
};

const read = (text, options) => importCrontab(text, { name: "crontab", host, context, ...options });
const fixture = (name) => readFileSync(`${ROOT}test/fixtures/crontabs/${name}`, "utf8");
const lastEntry = (text, options) => read(text, options).entries.at(-1);
const commandOf = (text) => read(text).tasks[0].command;
const codesOf = (...lines) => read(lines.join("\n")).tasks.map(({ name }) => name);

describe("whole crontabs", () => {
  test("a user's: each job has the variables above it, and the schedules hold none of them", () => {
    const { kind, entries, tasks } = read(fixture("user"));
    expect(kind).toBe("user");
    expect(entries.map(({ origin, schedule, notes }) => [origin, schedule?.cron, schedule?.timezone, notes])).toEqual([
      ["line 7", "30 2 * * *", "Europe/Berlin", []],
      ["line 8", "*/5 * * * *", "Europe/Berlin", []],
      ["line 12", "0 9 * * mon-fri", "Asia/Tokyo", [expect.stringContaining("no mail is sent")]],
      ["line 15", "@weekly", "Europe/Berlin", []],
      ["line 16", undefined, undefined, [expect.stringContaining("@reboot")]],
    ]);
    expect(tasks[0].command).toEqual({
      run: ["/bin/bash", "-c", '$HOME/bin/backup.sh --password=hunter2 > "backup-$(date +%F).log" 2>&1'],
      cwd: "/home/app",
      env: {
        SHELL: "/bin/bash",
        PATH: "/usr/local/bin:/usr/bin:/bin",
        MAILTO: "",
        DB_PASSWORD: "hunter2 ",
        HOME: "/home/app",
        LOGNAME: "app",
      },
      input: "",
    });
    expect(JSON.stringify(entries)).not.toMatch(/hunter2|example\.com|\/bin/);
  });

  test("a system one: each user has a queue and a home, and a note says that the worker does not switch", () => {
    const { kind, entries, tasks } = read(fixture("system"));
    expect(kind).toBe("system");
    expect(tasks.map(({ queue, command }) => [queue, command.cwd, command.run[2].slice(0, 7)])).toEqual([
      ["crontab.root", "/root", "cd / &&"],
      ["crontab.root", "/root", "test -x"],
      ["crontab.www-data", undefined, "[ -x /u"],
      ["crontab.deploy", undefined, "/srv/ap"],
    ]);
    expect(entries[2].notes).toEqual([
      expect.stringMatching(/does not switch user.* as www-data/),
      expect.stringContaining("no home folder"),
    ]);
  });

  test.each([
    ["export TOKEN=hunter2", 'without "export"'],
    ['TOKEN="hunter2" # the token', "does not end with one"],
    ["  --token hunter2", "cannot go on over several lines"],
    ["0 5 * * hunter2", "has fewer"],
    ["0 5 * * hunter2 /bin/job", "weekday: must be"],
    ["0 9, 17 * * * /bin/job hunter2", "sixth time field"],
    ["0 9, 17 * * /bin/job hunter2", "hour: must be"],
    ["@daily", "command: is missing"],
    ["0 0 12 * * 1-5 /bin/job hunter2", "sixth time field"],
    ["0 5 * * * -x hunter2", "command: begins with an option"],
    ["60 5 * * * /bin/job hunter2", "minute: 60 is outside 0-59"],
    ["*/0 5 * * * /bin/job hunter2", "minute: needs a step"],
    ["30~10 5 * * * /bin/job hunter2", "runs backwards"],
    ["0 0 31 2 * /bin/job hunter2", "never fires"],
    ["@dayly /bin/job hunter2", 'did you mean "@daily"'],
  ])("%s is left out alone, with its cause and without its text", (line, cause) => {
    const { entries, tasks } = read(`${line}\n@daily /bin/other`);
    expect(entries[0]).toEqual({ origin: "line 1", notes: [expect.stringContaining(cause)] });
    expect(entries[0].notes[0]).not.toContain("hunter2");
    expect(tasks.map(({ origin }) => origin)).toEqual(["line 2"]);
  });
});

describe("variables", () => {
  test.each([
    ["A = b c  ", "b c"],
    ["\tA\t=\t' b '", " b "],
    ['"A"="it\'s"', "it's"],
    ["A=", ""],
    ["A=$HOME/b=c # d 5%", "$HOME/b=c # d 5%"],
    ["A=1\nA=007", "007"],
  ])("%j gives %j", (lines, value) => {
    expect(commandOf(`${lines}\n@daily /bin/job\nA=later`).env.A).toBe(value);
  });

  test("HOME is the working folder, and LOGNAME cannot be set", () => {
    expect(commandOf("HOME=/srv\nLOGNAME=other\n* * * * * A=b job")).toMatchObject({
      run: ["/bin/sh", "-c", "A=b job"],
      cwd: "/srv",
      env: { HOME: "/srv", LOGNAME: "app" },
    });
  });

  test.each([
    ["CRON_TZ=:America/New_York", { timezone: "America/New_York" }, ""],
    ["CRON_TZ=UTC+2", { timezone: "Etc/GMT+2" }, "2 h behind UTC"],
    ["CRON_TZ=JST-9", { timezone: "Etc/GMT-9" }, "9 h ahead of UTC"],
    ["TZ=Asia/Tokyo", { timezone: "Europe/Berlin" }, "TZ is only passed to the command"],
    ["RANDOM_DELAY=30", { jitter: "30m" }, "jitter"],
  ])("%s gives the schedule %j", (line, fields, note) => {
    expect(lastEntry(`${line}\n@daily /bin/job`)).toMatchObject({
      schedule: fields,
      notes: note ? [expect.stringContaining(note)] : [],
    });
  });

  test.each([
    ["Europe/Berln", /^CRON_TZ: .*Europe\/Berlin/],
    ["PST", /^CRON_TZ: cron takes "PST" for UTC/],
    ["UTC 0 5 * * * job hunter2", /^CRON_TZ: must be a zone's name .* on its line$/],
  ])("the jobs under CRON_TZ=%s are left out", (zone, cause) => {
    expect(lastEntry(`CRON_TZ=${zone}\n@daily /bin/job`)).toEqual({
      origin: "line 2",
      notes: [expect.stringMatching(cause)],
    });
  });
});

describe("commands", () => {
  test.each([
    ["./a # b", "./a # b", ""],
    ["./a%", "./a", ""],
    ["./a%b%%c", "./a", "b\n\nc\n"],
    ["./a%b%", "./a", "b\n"],
    [String.raw`./a 5\% \n%6\% \n`, String.raw`./a 5% \n`, "6% \\n\n"],
    [String.raw`./a \\%b`, String.raw`./a \\`, "b\n"],
    ["-n -q ./a", "./a", ""],
  ])("%s runs %s with the input %j", (written, script, input) => {
    expect(commandOf(`@daily ${written}`)).toMatchObject({ run: ["/bin/sh", "-c", script], input });
  });

  test("-s forbids overlap, and what will not work as it seems to has a note", () => {
    expect(lastEntry("@daily -s ./a").schedule.overlap).toBe("skip");
    expect(lastEntry("@daily ./a $(date +%F)").notes).toEqual([expect.stringContaining("date format")]);
    expect(lastEntry("@daily ./a &").notes).toEqual([expect.stringContaining("background")]);
    expect(lastEntry("@daily ./a >/dev/stderr").notes).toEqual([expect.stringContaining("cannot be opened")]);
  });

  test("any text comes back unchanged from the worker's settings", () => {
    const awkward = fc.constantFrom("007", "true", "~", "null", "1e3", " a", "a: b", "#", "\n", "\t", "\u0085", '"');
    const text = fc.array(fc.oneof(awkward, fc.string({ unit: "binary", maxLength: 3 }))).map((all) => all.join(""));
    const tasks = fc.sample(text, { numRuns: 100, seed: 1 }).map((value, index) => ({
      origin: "line 1",
      name: `a:${index}`,
      queue: "1",
      command: { run: ["sh", "-c", value], env: { A: value, name: value }, input: value },
    }));
    const { worker } = readSettings(new SourceDocument(workerSettings(tasks, settings)).value, "refused");
    expect(worker.commands).toEqual(Object.fromEntries(tasks.map(({ name, command }) => [name, command])));
  });

  test("the worker's settings repeat what must match the scheduler's, but not the broker", () => {
    const shared = { protocol: "celery", namespace: "shop", celery: { key_prefix: "a:" } };
    const configured = readSettings({ ...shared, broker: "redis://:hunter2@localhost" }, "refused");
    const file = workerSettings(read("@daily ./a").tasks, configured);
    expect(new SourceDocument(file).value).toEqual({ ...shared, worker: expect.anything() });
  });
});

describe("times", () => {
  test.each([
    ["0 4 1,15 * 5", { cron: "0 4 1,15 * 5" }, 0],
    ["0 4 */2 * *", { cron: "0 4 */2 * *" }, 0],
    ["0 4 */2 * 0-6", { cron: "0 4 */2 * *" }, 0],
    ["0 4 * January Sunday", { cron: "0 4 * 1 0" }, 0],
    ["0 22-1 * * fri-mon", { cron: "0 0,1,22,23 * * 0,1,5,6" }, 2],
    ["5/20 * * * *", { cron: "5,25,45 * * * *" }, 1],
    ["6~9 ~ * * *", { cron: expect.stringMatching(/^[6-9] \d+ \* \* \*$/) }, 2],
    ["@Hourly", { cron: "@hourly" }, 0],
    ["30 4 */10 * mon", { rrule: "FREQ=DAILY;BYMONTHDAY=1,11,21,31;BYDAY=MO;BYHOUR=4;BYMINUTE=30" }, 1],
    ["0 0 1-3 6 */7", { rrule: "FREQ=DAILY;BYMONTH=6;BYMONTHDAY=1,2,3;BYDAY=SU;BYHOUR=0;BYMINUTE=0" }, 1],
  ])("%s becomes %j", (times, timing, notes) => {
    const entry = lastEntry(`${times} /bin/job`);
    expect(entry.schedule).toMatchObject({ ...timing, missed: "skip" });
    expect(entry.notes).toHaveLength(notes);
  });

  test("every mix of day fields fires on the days that cron's rule gives", () => {
    const days = {
      "*": () => true,
      "*/1": () => true,
      "1-31": () => true,
      "5,*": () => true,
      "*/2": (day) => day % 2 === 1,
      "*/10,15": (day) => day % 10 === 1 || day === 15,
      "15,*/10": (day) => day % 10 === 1 || day === 15,
      "1-7": (day) => day <= 7,
    };
    const weekdays = {
      "*": () => true,
      "0-7": () => true,
      "1,*": () => true,
      "*/3": (weekday) => weekday % 3 === 0,
      "1-7/2": (weekday) => [0, 1, 3, 5].includes(weekday),
      "fri-sun": (weekday) => [0, 5, 6].includes(weekday),
      7: (weekday) => weekday === 0,
    };
    const dates = range(200).map((index) => new Date(Date.UTC(2027, 0, 1 + index, 4, 30)));
    for (const [day, isDay] of Object.entries(days)) {
      for (const [weekday, isWeekday] of Object.entries(weekdays)) {
        const how = day.startsWith("*") || weekday.startsWith("*") ? "every" : "some";
        const expected = dates.filter((date) => [isDay(date.getUTCDate()), isWeekday(date.getUTCDay())][how](Boolean));
        const { schedule } = lastEntry(`CRON_TZ=UTC\n30 4 ${day} * ${weekday} /bin/job`);
        expect(nextRuns(schedule, { after: "2027-01-01", count: expected.length }), `${day} ${weekday}`).toEqual(
          expected,
        );
      }
    }
  });
});

describe("codes", () => {
  const [a, b] = ["~ 1 * * * /bin/a", "0 2 * * * /bin/a"];

  test("stay when lines are added, moved or spaced otherwise, and so does a random minute", () => {
    const [first, second] = codesOf(a, b);
    expect(codesOf("A=b", "@daily ./c", `\t${b.replaceAll(" ", "\t")} `, a).slice(1)).toEqual([second, first]);
    expect(lastEntry(`${b}\n${a}`).schedule).toEqual(lastEntry(a).schedule);
  });

  test("differ for lines that are alike, and follow their variables", () => {
    const [code] = codesOf(a);
    expect(codesOf(a, a, a)).toEqual([code, `${code}-2`, `${code}-3`]);
    expect(codesOf("A=1", a, "A=2", a)).toEqual(codesOf("A=2", a, "A=1", a).reverse());
  });

  test.each([
    ["/opt/backup.sh hunter2", "backup"],
    ["cd /srv && TOKEN=hunter2 /usr/bin/php8.2 artisan hunter2", "artisan"],
    ["test -x /a || { cd / && run-parts /b; }", "run-parts"],
    ['bash -c "hunter2"', "bash"],
    ['TOKEN="a hunter2 b" ./a', "job"],
    [String.raw`TOKEN=a\ hunter2 ./a`, "job"],
  ])("%s is named %s", (command, name) => {
    expect(codesOf(`@daily ${command}`)).toEqual([expect.stringMatching(`^crontab:${name}-[\\da-f]{8}$`)]);
  });
});

describe("the user column", () => {
  test.each([
    [["app /bin/job"], "system"],
    [["root -n job", "deploy job"], "system"],
    [["php /srv/job.php", "tool sync"], "user"],
    [["rsync a b"], "user"],
    [["backup --all"], "user"],
  ])("%j is read as the kind %s", (commands, kind) => {
    const imported = read(commands.map((command) => `@daily ${command}`).join("\n"));
    expect([imported.kind, imported.tasks.length]).toEqual([kind, commands.length]);
    expect(JSON.stringify(imported.entries)).not.toContain("--system");
  });

  test("a word that may be either has a note, lines that disagree are refused, and the caller can decide", () => {
    expect(lastEntry("@daily backup /home").notes).toEqual([expect.stringContaining("pass --system")]);
    const mixed = "@daily root job\n@daily /bin/job";
    expect(() => read(mixed)).toThrow(/line 1 .* line 2 .*--system or --no-system/);
    expect(read(mixed, { kind: "user" }).tasks.map(({ command }) => command.run[2])).toEqual(["root job", "/bin/job"]);
    expect(lastEntry(mixed, { kind: "system" }).notes).toEqual([expect.stringMatching(/^user: /)]);
  });

  test("a file's place tells its kind and its owner", () => {
    expect(["/etc/crontab", "/srv/cron.d/a", "/var/spool/cron/crontabs/root", "/srv/crontab"].map(placeOf)).toEqual([
      { kind: "system" },
      { kind: "system" },
      { kind: "user", owner: "root" },
      {},
    ]);
    expect(read("@daily ./a", { owner: "root" }).tasks).toMatchObject([
      { queue: "crontab.root", command: { cwd: "/root" } },
    ]);
  });
});

describe("doubts", () => {
  test("a job below a variable that could not be read says so, until the variable is set again", () => {
    const { entries } = read('CRON_TZ="Asia/Tokyo" # office\n@daily /a\nCRON_TZ=UTC\n@daily /b');
    expect(entries.slice(1).map(({ notes }) => notes)).toEqual([[expect.stringContaining("line 1 was not read")], []]);
  });

  test("an account that comes with the system, or a program on the crontab's PATH, makes no system crontab", () => {
    const homes = new Map([...host.homes, ["news", undefined]]);
    const hasProgram = (name, path) => name === "app" && path === "/opt/bin";
    for (const text of ["@daily news fetch all", "PATH=/opt/bin\n@daily app nightly"])
      expect(read(text, { host: { ...host, homes, hasProgram } }).kind).toBe("user");
  });

  test("a rule for every hour runs through an hour that comes twice", () => {
    const { schedule } = lastEntry("0 * */2 * sun /a");
    const [from, to] = [Date.parse("2027-10-30T22:00Z"), Date.parse("2027-10-31T23:00Z")];
    expect(nextRuns(schedule, { after: new Date(from - 1), count: 30 }).filter((at) => at < to)).toHaveLength(25);
  });
});
