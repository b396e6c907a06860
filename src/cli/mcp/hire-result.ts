/** What a hired agent gave, as a tool's result that fits into a model's context. */
import { isUtf8 } from 'node:buffer';
import { StringDecoder } from 'node:string_decoder';
import type { CallToolResult } from '@modelcontextprotocol/server';
import type { HireResult, Part } from '../../client/index.js';
import { LIMITS } from '../../core/limits.js';
import { resultOf } from '../../interop/mcp.js';

type ContentBlock = CallToolResult['content'][number];

const NEXT = {
  completed: undefined,
  'input-required': 'The agent asks this. Call hire_agent again with your answer and this continuation.',
  'auth-required':
    'The agent waits for authorisation. Tell the user. Then call hire_agent again with this continuation and no message.',
};
/** Models' APIs refuse a whole request that has an image of another type. */
const IMAGE = /^image\/(png|jpeg|gif|webp)$/;
const MEDIA_TYPE = /^[\w.+-]{1,64}\/[\w.+-]{1,128}/;

/** The summary comes first, and each file follows as a block of its own. */
export function toolResultOf(result: HireResult): CallToolResult {
  const { agent_id, state, task_id, continuation, moved_from, notices } = result;
  const answer = new BoundedAnswer(result.text);
  for (const part of result.parts) answer.add(part);
  const { text, data, files, blocks, warning } = answer;
  // With artifacts as the answer, the agent's last message may still say something about them.
  const remark = result.message.text === result.text ? '' : cut(result.message.text, LIMITS.textLength);
  const summary = resultOf({
    ...(warning && { warning }),
    agent_id,
    state,
    ...(NEXT[state] && { next: NEXT[state] }),
    continuation,
    task_id,
    text,
    ...(remark && { remark }),
    ...Object.fromEntries(
      Object.entries({ data, files, moved_from, notices }).filter(([, list]) => list.length > 0),
    ),
  });
  return { ...summary, content: [...summary.content, ...blocks] };
}

class BoundedAnswer {
  readonly text: string;
  readonly data: unknown[] = [];
  readonly files: object[] = [];
  readonly blocks: ContentBlock[] = [];
  readonly #isCut: boolean;
  #partsLeftOut = 0;
  #room: number;
  #fileRoom: number = LIMITS.hireToolFileBytes;

  constructor(text: string) {
    this.text = cut(text, LIMITS.hireToolTextBytes);
    this.#isCut = Buffer.byteLength(text) > LIMITS.hireToolTextBytes;
    this.#room = LIMITS.hireToolTextBytes - Buffer.byteLength(this.text);
  }

  get warning(): string | undefined {
    const losses = [
      ...(this.#isCut ? ['its text is cut short'] : []),
      ...(this.#partsLeftOut > 0 ? [`${this.#partsLeftOut} of its files and data are left out`] : []),
    ];
    if (losses.length === 0) return undefined;
    return `The answer is too large, so ${losses.join(', and ')}. Ask the agent for less at a time.`;
  }

  add({ data, url, raw, filename: name, mediaType }: Part): void {
    if (data !== undefined) this.#keep(this.data, data);
    else if (url !== undefined) this.#keep(this.files, { name, media_type: mediaType, url });
    else if (raw !== undefined) this.#addFile(raw, name, mediaType);
  }

  #addFile(raw: string, name: string | undefined, mediaType = ''): void {
    const bytes = Buffer.byteLength(raw, 'base64');
    const mimeType = MEDIA_TYPE.exec(mediaType)?.[0].toLowerCase() ?? 'application/octet-stream';
    // The agent's name for the file stays out of the address, which a client may take for a path.
    const uri = bytes <= this.#fileRoom ? `hired:file/${this.blocks.length + 1}` : undefined;
    if (
      !this.#keep(this.files, { name, media_type: mimeType, bytes, ...(uri ? { uri } : { left_out: true }) })
    )
      return;
    if (uri === undefined) {
      this.#partsLeftOut += 1;
      return;
    }
    this.#fileRoom -= bytes;
    this.blocks.push(
      IMAGE.test(mimeType)
        ? { type: 'image', mimeType, data: raw }
        : { type: 'resource', resource: { uri, mimeType, ...contentsOf(raw, mimeType) } },
    );
  }

  #keep(list: unknown[], entry: unknown): boolean {
    const size = Buffer.byteLength(JSON.stringify(entry));
    if (size > this.#room) {
      this.#partsLeftOut += 1;
      return false;
    }
    this.#room -= size;
    list.push(entry);
    return true;
  }
}

/** A model can read a file that comes as text. */
function contentsOf(raw: string, mimeType: string): { text: string } | { blob: string } {
  const bytes = Buffer.from(raw, 'base64');
  return /^text\/|[/+](json|xml)$/.test(mimeType) && isUtf8(bytes)
    ? { text: bytes.toString() }
    : { blob: raw };
}

/** Never within a character. */
export function cut(text: string, maxBytes: number): string {
  return new StringDecoder().write(Buffer.from(text).subarray(0, maxBytes));
}
