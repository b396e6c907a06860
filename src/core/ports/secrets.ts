/** The secrets that a node sends to others. Only their names are ever stored or logged. */
export interface Secrets {
  /** Reads it as it is now. Throws `invalid_request`, naming the file. No refusal of `parse` may quote the text. */
  read<T>(name: string, parse: (text: string) => T): Promise<T>;
}
