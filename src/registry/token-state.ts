import { isOpen, type TokenState } from '../core/delegation/chain.js';
import { orgOfToken, readToken } from '../core/delegation/token.js';
import type { CommittedRecords } from '../log/records.js';

/** This node's word on a token that it issued, and the records that it was read from. */
export async function tokenStateOf(
  tokenId: string,
  home: string,
  source: CommittedRecords,
): Promise<{ tokenState: TokenState | null; records: { version: number }[] }> {
  const stored = orgOfToken(tokenId) === home ? await source.read('delegation', tokenId) : undefined;
  if (!stored) return { tokenState: null, records: [] };
  const { status, token, issuer } = stored.value;
  if (!isOpen(status)) return { tokenState: { status, token: null, owner: null }, records: [stored] };
  const signer =
    readToken(token).claims.issuer_type === 'owner' ? await source.read('owner', issuer) : undefined;
  const owner =
    signer?.value.public_key && !signer.value.disabled
      ? { public_key: signer.value.public_key, capabilities: signer.value.capabilities }
      : null;
  return { tokenState: { status, token, owner }, records: signer ? [stored, signer] : [stored] };
}
