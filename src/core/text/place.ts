/** Where in a file something is wrong. No cause quotes the file, which could be a key given by mistake. */
import { type ErrorCode, RegistryError } from '../errors.js';

export interface Fault {
  offset: number;
  cause: string;
}

/** Both count from 1, as editors do. */
export interface Place {
  line: number;
  column?: number;
}

/** `firstLine` is the number of the line on which `text` starts. */
export function placeOf(text: string, offset: number, firstLine = 1): Required<Place> {
  let [line, start] = [firstLine, 0];
  for (let end = text.indexOf('\n'); end >= 0 && end < offset; end = text.indexOf('\n', start)) {
    [line, start] = [line + 1, end + 1];
  }
  let column = 1;
  for (const _character of text.slice(start, offset)) column++;
  return { line, column };
}

export function errorAt(
  place: Place,
  cause: string,
  code: ErrorCode = 'invalid_request',
  extra: object = {},
): RegistryError {
  const where = `Line ${place.line}${place.column ? `, column ${place.column}` : ''}`;
  return new RegistryError(code, `${where}: ${cause.replace(/\.?$/, '.')}`, { ...extra, ...place });
}
