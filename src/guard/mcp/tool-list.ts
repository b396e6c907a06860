/** Shows a caller only the tools that it may call. */
import { isObject } from '../../core/encoding/json.js';

/** The text of a message or a batch with its lists of tools cut down, or undefined if it has none. */
export function filterToolLists(text: string, mayCall: (tool: string) => boolean): string | undefined {
  if (!text.includes('"tools"')) return undefined;
  const parsed: unknown = JSON.parse(text);
  let hasList = false;
  for (const message of [parsed].flat()) {
    const result = isObject(message) ? message.result : undefined;
    if (!isObject(result) || !Array.isArray(result.tools)) continue;
    hasList = true;
    result.tools = result.tools.filter(
      (tool) => isObject(tool) && typeof tool.name === 'string' && mayCall(tool.name),
    );
    // The list is now this caller's, and good only until its rights change.
    if ('cacheScope' in result) result.cacheScope = 'private';
    if ('ttlMs' in result) result.ttlMs = 0;
  }
  return hasList ? JSON.stringify(parsed) : undefined;
}
