/** The part of a structured logger that the node uses. pino fits it. */
export interface Logger {
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
  /** Takes each answered request in place of `info`, for a logger that can write that line faster. */
  request?(fields: RequestFields): void;
}

export interface RequestFields {
  request_id: string;
  trace_id: string | undefined;
  method: string;
  path: string;
  status: number;
  ms: number;
  caller: string | undefined;
}

export const silentLogger: Logger = { info() {}, warn() {}, error() {} };
