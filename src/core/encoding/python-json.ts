/** What Python's `json.dumps(value, sort_keys=True)` writes. Each spelling parses back to the same value. */
import { utf8 } from './bytes.js';
import { isObject, type JsonObject } from './json.js';

/** Each spelling costs a signature check, so only this many whole numbers are tried in every mix. */
const MIXED_NUMBERS = 4;

/** From here up JavaScript writes an exponent, so the number can only have been a float. */
const LEAST_EXPONENT = 1e21;

const SURROGATE = /[\ud800-\udfff]/;

/**
 * A message's text, cut at each whole number. Python spells one `1` or `1.0`, by a type that parsing has
 * lost. The message is walked once, however many spellings are asked for.
 */
class Template {
  readonly wholes: number[] = [];
  readonly #before: string[] = [];
  #rest = '';

  constructor(message: JsonObject) {
    // The companion SDK's timestamp is always an int.
    this.#addMembers(message, 'timestamp');
  }

  spell(isFloat: (index: number) => boolean): string {
    const parts = this.wholes.map(
      (whole, index) => `${this.#before[index]}${isFloat(index) ? floatOf(whole) : whole}`,
    );
    return parts.join('') + this.#rest;
  }

  #add(value: unknown): void {
    if (typeof value === 'string') this.#rest += stringOf(value);
    else if (typeof value === 'number') this.#addNumber(value);
    else if (isObject(value)) this.#addMembers(value);
    else if (Array.isArray(value)) this.#addItems(value);
    else this.#rest += JSON.stringify(value);
  }

  #addNumber(value: number): void {
    if (Object.is(value, -0)) this.#rest += '-0.0';
    else if (!Number.isInteger(value) || Math.abs(value) >= LEAST_EXPONENT) this.#rest += floatOf(value);
    else {
      this.#before.push(this.#rest);
      this.wholes.push(value);
      this.#rest = '';
    }
  }

  #addItems(items: unknown[]): void {
    this.#rest += '[';
    items.forEach((item, index) => {
      if (index > 0) this.#rest += ', ';
      this.#add(item);
    });
    this.#rest += ']';
  }

  #addMembers(object: JsonObject, alwaysInt?: string): void {
    this.#rest += '{';
    const names = Object.keys(object);
    // The engine's own order is quicker, and differs only for surrogates.
    names
      .sort(names.some((name) => SURROGATE.test(name)) ? byCodePoint : undefined)
      .forEach((name, index) => {
        this.#rest += `${index > 0 ? ', ' : ''}${stringOf(name)}: `;
        if (name === alwaysInt && Number.isSafeInteger(object[name])) this.#rest += String(object[name]);
        else this.#add(object[name]);
      });
    this.#rest += '}';
  }
}

export function* pythonSpellings(message: JsonObject): Generator<string> {
  const template = new Template(message);
  const wholes = template.wholes.length;
  if (wholes > MIXED_NUMBERS) {
    yield template.spell(() => false);
    yield template.spell(() => true);
    return;
  }
  for (let mix = 0; mix < 2 ** wholes; mix++) yield template.spell((index) => ((mix >> index) & 1) === 1);
}

/** JavaScript sorts by UTF-16 unit, which puts an emoji before U+FFFD. Python puts it after. */
export function byCodePoint(a: string, b: string): number {
  let at = 0;
  while (at < a.length && a[at] === b[at]) at++;
  return (a.codePointAt(at) ?? -1) - (b.codePointAt(at) ?? -1);
}

const NEEDS_ESCAPE = /[^ -~]|["\\]/;
const DEL = 0x7f;
const ESCAPE: Readonly<Uint8Array> = utf8('\\u');
const HEX: Readonly<Uint8Array> = utf8('0123456789abcdef');
const decoder = new TextDecoder();

/** `ensure_ascii` escapes DEL, and each UTF-16 unit above it. Into bytes, to make no string for each. */
function stringOf(text: string): string {
  if (!NEEDS_ESCAPE.test(text)) return `"${text}"`;
  const json = JSON.stringify(text);
  if (!/[^ -~]/.test(json)) return json;
  const bytes = new Uint8Array(6 * json.length);
  let end = 0;
  for (let at = 0; at < json.length; at++) {
    const unit = json.charCodeAt(at);
    if (unit < DEL) {
      bytes[end++] = unit;
      continue;
    }
    bytes[end++] = ESCAPE[0] as number;
    bytes[end++] = ESCAPE[1] as number;
    for (let shift = 12; shift >= 0; shift -= 4) bytes[end++] = HEX[(unit >> shift) & 0xf] as number;
  }
  return decoder.decode(bytes.subarray(0, end));
}

/** Both languages write the shortest digits. They differ in when and how they write an exponent. */
function floatOf(value: number): string {
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-4 || size >= 1e16))
    return value.toExponential().replace(/(?<=e[+-])\d$/, '0$&');
  return Number.isInteger(value) ? `${value}.0` : String(value);
}
