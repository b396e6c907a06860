import type { VNode } from 'preact';
import type { QueryInput } from '../../core/api/operations.js';
import type { Receipt } from '../../core/api/replies.js';
import { useAction } from '../node/action.js';
import { useOperator } from '../node/operator.js';
import { download } from './download.js';
import { Problem } from './frames.js';

interface ReceiptProps {
  /** The change, which the node confirms again unless its receipt is `inHand`. */
  of: QueryInput<'getReceipt'>;
  /** The one that came with the change has the earliest signatures, so it is preferred. */
  inHand?: Receipt;
  onIssued?(receipt: Receipt): void;
  /** For a line of a timeline. */
  brief?: boolean;
}

export function ReceiptDownload({ of, inHand, onIssued, brief }: ReceiptProps): VNode {
  const { api } = useOperator();
  const action = useAction();
  const save = async (): Promise<void> => {
    const receipt = inHand ?? (await api('getReceipt', { query: of }));
    if (!inHand) onIssued?.(receipt);
    download(`receipt-${receipt.org}-${receipt.entry.seq}.json`, 'application/json', [
      `${JSON.stringify(receipt, null, 2)}\n`,
    ]);
  };
  return (
    <>
      <p class="row">
        <button
          type="button"
          class={brief ? 'small' : undefined}
          aria-label={brief ? `Receipt for entry ${of.seq}` : undefined}
          onClick={() => action.run(save)}
        >
          {brief ? 'Receipt' : 'Download the receipt'}
        </button>
        {action.busy && (
          <span class="note" role="status">
            Waiting until the change is confirmed…
          </span>
        )}
        {!action.busy && !brief && (
          <span class="note">
            An auditor checks it offline with <code>agent-registry audit verify --receipt</code>.
          </span>
        )}
      </p>
      <Problem detail={action.error} />
    </>
  );
}
