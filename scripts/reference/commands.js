/** Every command and flag, in the order and the words of `--help`. */
import { createProgram } from '../../dist/cli/program.js';
import { code, sentence, table } from './markdown.js';

function meaningOf({ description, mandatory, argChoices, defaultValue, envVar }) {
  return [
    mandatory && 'Required.',
    sentence(description.replace(/^[a-z](?=[a-z]*[ ,;']|[a-z]*$)/, (letter) => letter.toUpperCase())),
    argChoices && `One of ${argChoices.map(code).join(', ')}.`,
    defaultValue !== undefined && `By default ${code(defaultValue)}.`,
    envVar && `Variable: ${code(envVar)}.`,
  ]
    .filter(Boolean)
    .join(' ');
}

function flagsOf(command) {
  const rows = command.options
    .filter(({ hidden }) => !hidden)
    .map((option) => [code(option.flags), meaningOf(option)]);
  return rows.length > 0 ? [table(['Flag', 'Meaning'], rows)] : [];
}

function describe(command, parents) {
  const words = [...parents, command.name()];
  if (command.commands.length > 0) return command.commands.flatMap((child) => describe(child, words));
  const usage = [...words, command.usage().replace('[options]', '').trim()].join(' ').trim();
  return [`### ${code(usage)}`, sentence(command.description()), ...flagsOf(command)];
}

export async function commands() {
  const program = await createProgram();
  return [
    'These flags may stand before or after any command.',
    ...flagsOf(program),
    ...program.commands.flatMap((command) => describe(command, [])),
  ];
}
