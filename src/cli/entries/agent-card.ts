/** An A2A Agent Card, from a file or a URL. The CLI fetches it, so that a node never follows a caller's URL. */

import { CARD_FIELD, importCard } from '../../core/card/card.js';
import type { AgentCard } from '../../core/card/schema.js';
import { decodeText } from '../../core/encoding/bytes.js';
import { RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { isLoopback, parseUrl } from '../../core/names/names.js';
import { parseJsonText } from '../../core/text/json-file.js';
import { badInput } from '../exit.js';
import { readJson, withFileName } from '../input.js';
import { readTrusted } from '../pem-files.js';
import { type AgentDraft, readEntry } from './entry.js';

/** Adds the card to the metadata and its skills to the capabilities, within the limits on both. */
export function withCard({ fields }: AgentDraft, card: AgentCard): AgentDraft {
  return readEntry({
    ...fields,
    capabilities: [...fields.capabilities, ...card.skills.map(({ id }) => id)],
    metadata: { ...fields.metadata, [CARD_FIELD]: card },
  });
}

export async function readCard(source: string, caFile?: string): Promise<AgentCard> {
  if (!/^https?:\/\//i.test(source)) return readJson(source, importCard);
  const url = parseUrl(source);
  const ca = await readTrusted(caFile);
  const bytes = await fetchCard(url, ca, AbortSignal.timeout(LIMITS.requestMs));
  // Not the query, which may hold a token.
  return withFileName(url.origin + url.pathname, () => parseJsonText(decodeText(bytes), importCard));
}

export async function fetchCard(url: URL, ca: string | undefined, signal: AbortSignal): Promise<Uint8Array> {
  if (url.protocol === 'http:' && !isLoopback(url.hostname)) {
    throw badInput("A card's skills become capabilities, so fetch it over https://, or give it as a file.");
  }
  const { createOutbound } = await import('../../http/outbound.js');
  const outbound = createOutbound(ca);
  try {
    const { status, body } = await outbound.send({
      method: 'GET',
      url: url.href,
      headers: { accept: 'application/json', 'a2a-version': '1.0' },
      maxBytes: LIMITS.bodyBytes,
      publicOnly: false,
      signal,
    });
    if (status === 200) return body;
    throw new RegistryError(
      'unreachable',
      `${url.host} answered ${status}, not with a card. Give the card's full URL: no redirect is followed.`,
    );
  } finally {
    await outbound.close();
  }
}
