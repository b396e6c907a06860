/** The tool `hire_agent`. It cannot lend: what a model reads must not be able to give the agent's rights away. */
import type { CallToolResult, McpServer, ServerContext } from '@modelcontextprotocol/server';
import { z } from 'zod';
import type { Agent, HireProgress, Part } from '../../client/index.js';
import { RegistryError } from '../../core/errors.js';
import { LIMITS, SECOND } from '../../core/limits.js';
import { failedResultOf, UNTRUSTED } from '../../interop/mcp.js';
import { cut, toolResultOf } from './hire-result.js';

const HireInput = z.strictObject({
  agent_id: z
    .string()
    .describe('The agent to hire, as find_agents gives it, such as auditor@globex.example.'),
  message: z.string().optional().describe('The work in plain words, or the answer to its question.'),
  data: z.record(z.string(), z.unknown()).optional().describe('JSON to send with the message.'),
  skill: z.string().optional().describe('The ID of a skill on its card. By default, the first.'),
  continuation: z
    .string()
    .optional()
    .describe("From this agent's last result, to answer its question or to follow up on its work."),
  timeout_seconds: z
    .int()
    .min(1)
    .max(LIMITS.delegationLifeMs / SECOND)
    .default(LIMITS.hireMs / SECOND)
    .describe('The work is cancelled after this long.'),
});

export class HireTool {
  #underWay = 0;

  /** `report` is given each unexpected error, whose text the model never sees. Nor does it see or choose the `consent`. */
  constructor(
    private readonly agent: Agent,
    private readonly report: (error: unknown) => void,
    private readonly consent?: string,
  ) {}

  addTo(server: McpServer): void {
    server.registerTool(
      'hire_agent',
      {
        title: 'Hire an agent',
        description: `Give work to an A2A agent of this organisation or a partner, as ${this.agent.id}, and wait for its answer. Find one with find_agents. What you send goes to whoever runs that agent. If "state" is not "completed", do what "next" says. ${UNTRUSTED}`,
        annotations: { readOnlyHint: false, idempotentHint: false, openWorldHint: true },
        inputSchema: HireInput,
      },
      (input, context) => this.#call(input, context),
    );
  }

  async #call(input: z.output<typeof HireInput>, { mcpReq }: ServerContext): Promise<CallToolResult> {
    const { agent_id, message, data, skill, continuation, timeout_seconds } = input;
    const parts: Part[] = [...(message ? [{ text: message }] : []), ...(data ? [{ data }] : [])];
    this.#underWay += 1;
    try {
      if (this.#underWay > LIMITS.hireToolCalls)
        throw new RegistryError('limit_reached', `${LIMITS.hireToolCalls} hires are already under way.`);
      if (parts.length === 0 && continuation === undefined)
        throw new RegistryError('invalid_request', 'Say in "message" what the agent should do.');
      const result = await this.agent.hire(agent_id, parts, {
        skill,
        continuation,
        consent: this.consent,
        pauseOn: ['input-required', 'auth-required'],
        timeoutMs: timeout_seconds * SECOND,
        signal: mcpReq.signal,
        onProgress: progressTo(mcpReq),
      });
      return toolResultOf(result);
    } catch (error) {
      // Nobody reads the result of a call that was cancelled.
      return failedResultOf(error, mcpReq.signal.aborted ? () => {} : this.report);
    } finally {
      this.#underWay -= 1;
    }
  }
}

function progressTo(request: ServerContext['mcpReq']): ((event: HireProgress) => void) | undefined {
  const progressToken = request._meta?.progressToken;
  if (progressToken === undefined) return undefined;
  let progress = 0;
  return (event) => {
    const message = cut(`${event.agent_id}: ${wordsFor(event)}`, LIMITS.textLength);
    const params = { progressToken, progress: ++progress, message };
    // It fails only once the client has gone, which cancels the work.
    request.notify({ method: 'notifications/progress', params }).catch(() => undefined);
  };
}

function wordsFor(event: HireProgress): string {
  switch (event.type) {
    case 'started':
      return 'asked';
    case 'status':
      return event.text ? `${event.state}: ${event.text}` : event.state;
    case 'output':
      return 'sent output';
    case 'moved':
      return `starts again, since ${event.from} was revoked`;
    default:
      return event.text;
  }
}
