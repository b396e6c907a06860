/** The headers that the guard adds for its upstream, such as the upstream's own key. No message quotes them. */
import { type HeaderLines, parseHeaderLines } from '../core/text/header-lines.js';
import { dashed, isReserved } from './head.js';

export type UpstreamHeaders = HeaderLines;

export function parseUpstreamHeaders(text: string): UpstreamHeaders {
  return parseHeaderLines(text, (name) =>
    isReserved(name)
      ? `The header ${name} is the guard's or the caller's, and cannot be set here`
      : undefined,
  );
}

/** Takes and gives names and values by turns. `own` replaces every spelling of its names. */
export function withOwnHeaders(given: string[], own: UpstreamHeaders | undefined): string[] {
  if (!own) return given;
  const replaced = Object.keys(own).map(dashed);
  const kept = given.filter((_, at) => !replaced.includes(dashed(given[at - (at % 2)] as string)));
  return [...kept, ...Object.entries(own).flat()];
}
