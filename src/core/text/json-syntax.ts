/** Walks JSON to say where something is and why it is wrong. It gives no values: the engine parses. */
import { strayCharacterAt, strayLineIn } from './pasted.js';
import type { Fault } from './place.js';

/** Told of each value, with the offset of its name if it has one. */
type Visitor = (path: readonly string[], offset: number) => void;

const SPACE = /[ \t\n\r]*/y;
const LITERAL = /(true|false|null|-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?)(?![\w.+-])/y;
const ESCAPE = /\\(["\\/bfnrt]|u[\da-fA-F]{4})/y;

/** What people write where JSON has no place for it. */
const MISTAKES: [sign: RegExp, cause: string][] = [
  [/\/\/|\/\*|#/y, 'JSON has no comments. Remove this one'],
  [/['`]/y, 'JSON puts text in double quotes'],
];
const MISTAKEN_VALUES: typeof MISTAKES = [
  [/(true|false|none|null)\b/iy, 'JSON writes true, false and null, in lower case'],
  [/NaN|-?Infinity|undefined/y, 'JSON has no such value. Write null, or leave the member out'],
  [/[-+.]?\d/y, 'This is not a JSON number. Put it in double quotes if it is text'],
  [/\$\{|\{\{|<\w/y, 'This looks like a placeholder that was not filled in'],
  [/\p{L}/uy, 'Text goes in double quotes in JSON'],
];

class Walk {
  #at = 0;
  /** The offset of each bracket that is still open, and the name or index within it. */
  readonly #open: number[] = [];
  readonly #path: string[] = [];

  constructor(
    private readonly text: string,
    private readonly visit?: Visitor,
  ) {}

  /** A loop, since a file may nest deeper than the stack. */
  run(): Fault | undefined {
    this.#take(SPACE);
    if (this.#at === this.text.length) return { offset: 0, cause: 'There is no JSON here: it is empty' };
    for (;;) {
      const fault = this.#member();
      if (fault) return fault;
      if (this.#opens()) continue;
      const next = this.#scalar() ?? this.#toNextMember();
      if (next !== 'more') return next;
    }
  }

  /** Reads up to the value. */
  #member(): Fault | undefined {
    const start = this.#at;
    if (this.#closer === '}') {
      if (this.text[start] !== '"') return this.#unexpected('Names go in double quotes in JSON');
      const fault = this.#string();
      if (fault) return fault;
      this.#path[this.#path.length - 1] = JSON.parse(this.text.slice(start, this.#at));
      this.#take(SPACE);
      if (!this.#take(/:/y)) return this.#unexpected('A colon must follow the name in JSON');
      this.#take(SPACE);
    }
    this.visit?.(this.#path, start);
    return undefined;
  }

  /** Enters a list or an object that has members. */
  #opens(): boolean {
    const start = this.#at;
    if (!this.#take(/\[(?![ \t\n\r]*\])|\{(?!\{|[ \t\n\r]*\})/y)) return false;
    this.#open.push(start);
    this.#path.push('0');
    this.#take(SPACE);
    return true;
  }

  #scalar(): Fault | undefined {
    if (this.text[this.#at] === '"') return this.#string();
    if (this.#take(LITERAL) || this.#take(/\[[ \t\n\r]*\]|\{[ \t\n\r]*\}/y)) return undefined;
    if (this.#open.length > 0) return this.#unexpected('A JSON value is missing here', MISTAKEN_VALUES);
    return this.#unexpected('The JSON must start here, with "{". Remove what comes before it', [
      [/---|- |[\w-]+:(\s*\n\s+[\w-]| .*\n\s*[\w-]+:)/y, 'This looks like YAML, and only JSON is read here'],
    ]);
  }

  #string(): Fault | undefined {
    const offset = this.#at++;
    for (;;) {
      // biome-ignore lint/suspicious/noControlCharactersInRegex: JSON forbids exactly these in a string.
      this.#take(/[^"\\\x00-\x1f]*/y);
      if (this.#take(/"/y)) return undefined;
      if (this.#take(ESCAPE)) continue;
      const stop = this.text[this.#at];
      if (stop === '\\') return { offset: this.#at, cause: 'A backslash is written twice in JSON text' };
      if (stop === '\t') return { offset: this.#at, cause: 'A tab is written \\t in JSON text' };
      if (stop !== undefined && stop !== '\n' && stop !== '\r') return strayCharacterAt(this.text, this.#at);
      const cause = 'This JSON text has no closing quote on its line. A line break in it is written \\n';
      return this.#curlyEnd(offset) ?? { offset, cause };
    }
  }

  /** An editor that curls only closing quotes leaves a string that runs on. */
  #curlyEnd(start: number): Fault | undefined {
    const found = this.text.slice(start, this.#at).search(/[“”]\s*([:,\]}]|$)/);
    return found < 0 ? undefined : strayCharacterAt(this.text, start + found);
  }

  #toNextMember(): Fault | 'more' | undefined {
    for (this.#take(SPACE); this.#closer && this.text[this.#at] === this.#closer; this.#take(SPACE)) {
      this.#at++;
      this.#open.pop();
      this.#path.pop();
    }
    if (!this.#closer) {
      if (this.#at === this.text.length) return undefined;
      return this.#unexpected('The JSON has ended before this. Remove the rest', [
        [/,?\s*[[{]/y, 'A second JSON value starts here. Keep one'],
      ]);
    }
    const comma = this.#at;
    if (!this.#take(/,/y)) {
      return this.#unexpected(
        'A comma is missing before this, or a quote inside JSON text needs a backslash',
        [[/[\]}]/y, `This bracket does not match the one that is open in the JSON. Write "${this.#closer}"`]],
      );
    }
    this.#take(SPACE);
    if (/[\]}]/.test(this.text[this.#at] ?? ''))
      return { offset: comma, cause: 'JSON allows no trailing comma. Remove this one' };
    if (this.#closer === ']') this.#path.push(String(Number(this.#path.pop()) + 1));
    return 'more';
  }

  get #closer(): string | undefined {
    const start = this.#open.at(-1);
    return start === undefined ? undefined : this.text[start] === '{' ? '}' : ']';
  }

  #unexpected(otherwise: string, likely: typeof MISTAKES = []): Fault {
    const offset = this.#at;
    if (offset === this.text.length) {
      const cause = 'The JSON ends before this bracket is closed. It may be cut short';
      return { offset: this.#open.at(-1) ?? 0, cause };
    }
    const stray =
      strayCharacterAt(this.text, offset) ?? this.#curlyEnd(this.text.lastIndexOf('\n', offset) + 1);
    return (
      stray ?? {
        offset,
        cause: [...MISTAKES, ...likely].find(([sign]) => this.#take(sign))?.[1] ?? otherwise,
      }
    );
  }

  #take(sign: RegExp): boolean {
    sign.lastIndex = this.#at;
    if (!sign.test(this.text)) return false;
    this.#at = sign.lastIndex;
    return true;
  }
}

/** Why `text` is not JSON, or nothing if it is. */
export function jsonFaultIn(text: string): Fault | undefined {
  const fault = new Walk(text).run();
  // No string spans lines, so a fence is never content. It also explains any prose before it.
  return fault && (strayLineIn(text) ?? fault);
}

/** The offset of the member at `path` in valid JSON, or of the nearest one around it. */
export function offsetInJson(text: string, wanted: readonly string[]): number | undefined {
  let found: number | undefined;
  new Walk(text, (path, offset) => {
    if (path.length > 0 && path.every((step, depth) => step === wanted[depth])) found = offset;
  }).run();
  return found;
}
