// Shell completion, made from the commands themselves.
import type { Command } from "commander";
import { invalid } from "../../base/errors.js";
import { subcommand } from "../session.js";

/** The words that may follow each command, by its path: "" for the first word, "dead list" for a nested command. */
function wordsAfter(command: Command, path = ""): [path: string, words: string[]][] {
  const words = [
    ...command.commands.map((inner) => inner.name()),
    ...command.options.flatMap(({ long }) => long ?? []),
    "--help",
  ];
  return [...command.commands.flatMap((inner) => wordsAfter(inner, `${path} ${inner.name()}`.trim())), [path, words]];
}

function bash(program: Command): string {
  const cases = wordsAfter(program).map(
    ([path, words]) => `    ${path ? `"${path} "*` : "*"}) words="${words.join(" ")}" ;;`,
  );
  return `_carillon() {
  local words
  case "\${COMP_WORDS[*]:1:COMP_CWORD-1} " in
${cases.join("\n")}
  esac
  COMPREPLY=($(compgen -W "$words" -- "\${COMP_WORDS[COMP_CWORD]}"))
}
complete -o default -F _carillon carillon
`;
}

function fish(program: Command): string {
  const lines = wordsAfter(program).map(([path, words]) => {
    const condition = path ? `__fish_seen_subcommand_from ${path.split(" ").at(-1)}` : "__fish_use_subcommand";
    return `complete -c carillon -n '${condition}' -a '${words.join(" ")}'\n`;
  });
  return lines.join("");
}

export function addCompletionCommand(program: Command): void {
  subcommand(program, "completion <shell>", "print a completion script for bash, zsh or fish").action(
    (shell: string) => {
      if (!["bash", "zsh", "fish"].includes(shell)) throw invalid("shell", "must be bash, zsh or fish");
      const preamble = shell === "zsh" ? "autoload -U +X compinit bashcompinit && compinit && bashcompinit\n" : "";
      process.stdout.write(shell === "fish" ? fish(program) : preamble + bash(program));
    },
  );
}
