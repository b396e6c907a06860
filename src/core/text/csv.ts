/** RFC 4180, made safe for spreadsheets. */

export type CsvValue = string | number | boolean | null | undefined;

/** A spreadsheet runs a cell that starts like a formula, even a quoted one. A leading apostrophe keeps it text. */
function cell(value: CsvValue): string {
  const text = String(value ?? '');
  const safe = /^(\s*[=+\-@＝＋－＠]|[\t\r\n])/.test(text) ? `'${text}` : text;
  return `"${safe.replaceAll('"', '""')}"`;
}

export function csvRow(values: readonly CsvValue[]): string {
  return `${values.map(cell).join(',')}\r\n`;
}

/** A file's first row. Without the byte order mark, Excel does not read the file as UTF-8. */
export function csvHead(columns: readonly string[]): string {
  return `\uFEFF${csvRow(columns)}`;
}
