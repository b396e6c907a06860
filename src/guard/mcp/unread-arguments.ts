import type { JsonObject } from '../../core/encoding/json.js';
import { LIMITS } from '../../core/limits.js';
import type { Logger } from '../../core/ports/logger.js';
import type { Rules } from '../rules.js';
import { argumentsReadBy } from './arguments.js';
import { type McpPolicy, ruleForTool } from './needs.js';
import { declaredBy } from './schemas.js';

/** Warns, once for each tool and set of rules, where a rule's resource does not fit the tool's declared arguments. */
export function warnOfUnreadArguments(
  policy: () => McpPolicy,
  logger: Logger,
): (tools: JsonObject[]) => void {
  let told = { rules: undefined as Rules | undefined, tools: new Set<string>() };
  return (tools) => {
    const now = policy();
    if (told.rules !== now.rules) told = { rules: now.rules, tools: new Set() };
    for (const listed of tools) {
      const tool = String(listed.name).slice(0, LIMITS.nameLength);
      const read = argumentsReadBy(ruleForTool(tool, now));
      if (read.length === 0 || told.tools.has(tool) || told.tools.size >= LIMITS.mcpToolSchemas) continue;
      told.tools.add(tool);
      const { names } = declaredBy(listed);
      const unread = [...names].filter((name) => !read.includes(name));
      const undeclared = read.filter((name) => !names.has(name));
      if (unread.length > 0)
        logger.warn(
          { tool, unread },
          "the tool's rule does not read these arguments; add any that names a resource",
        );
      if (undeclared.length > 0)
        logger.warn(
          { tool, undeclared },
          'the tool lacks arguments that its rule reads, so no right that rests on the resource allows it',
        );
    }
  };
}
