import type { VNode } from 'preact';
import type { Receipt } from '../../core/api/replies.js';
import { download } from './download.js';

export function ReceiptDownload({ of: { receipt } }: { of: { receipt?: Receipt } }): VNode | null {
  if (!receipt) return null;
  const save = (): void =>
    download(`receipt-${receipt.org}-${receipt.entry.seq}.json`, 'application/json', [
      `${JSON.stringify(receipt, null, 2)}\n`,
    ]);
  return (
    <p class="row">
      <button type="button" onClick={save}>
        Download the receipt
      </button>
      <span class="note">
        An auditor checks it offline with <code>agent-registry audit verify --receipt</code>.
      </span>
    </p>
  );
}
