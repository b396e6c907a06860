import { sameBytes } from '../../core/encoding/bytes.js';
import { hasCode } from '../../core/errors.js';
import { countedKeys, type Identity } from '../../core/federation/identity.js';
import { signerOf } from '../../core/federation/revocation.js';
import { parseNote } from '../../core/log/checkpoint.js';
import type { Context } from '../../registry/context.js';
import type { RevocationPage } from './ask.js';
import { provingKeys } from './revoke-again.js';

/** What a partner showed that this node signed and its log has lost. Its mere word would let it stop confirmations. */
export async function lossShownBy(
  { log, tree }: Context,
  page: RevocationPage,
  identities: Identity[],
  retired: string[],
): Promise<string | undefined> {
  const { witnessed, identity } = page;
  const isAhead = (): boolean =>
    (identity.roots.length - log.identity.roots.length || identity.seq - log.identity.seq) > 0 &&
    countedKeys(log.identity, [identity]).some(
      ({ kid }) => !log.identity.keys.some((key) => key.kid === kid),
    );
  // Another replica may have made either a moment ago.
  if (isAhead()) await log.sync();
  const lostKeys = isAhead() ? identity.signed.descriptor : undefined;
  if (witnessed === null) return lostKeys;
  try {
    const { size, root } = parseNote(witnessed);
    if (size > log.size) await log.sync();
    if (size === 0 || (size <= log.size && sameBytes((await tree.head(size)).root, root))) return lostKeys;
    return signerOf(witnessed, provingKeys(log.identity, identities, retired)) ? witnessed : lostKeys;
  } catch (error) {
    if (hasCode(error, 'invalid_signature')) return lostKeys;
    throw error;
  }
}
