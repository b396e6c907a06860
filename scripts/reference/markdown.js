/** `rows` are lists of cells, which are Markdown. */
export function table(headings, rows) {
  const line = (cells) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
  return [line(headings), `|${'---|'.repeat(headings.length)}`, ...rows.map(line)].join('\n');
}

export const code = (text) => `\`${text}\``;

/** Plain text from the code, as a sentence in which Markdown finds no tags or emphasis. */
export function sentence(text) {
  const escaped = text.replace(/`[^`]*`|[<*]/g, (found) => (found.length > 1 ? found : `\\${found}`));
  return escaped.replace(/\.?$/, '.');
}
