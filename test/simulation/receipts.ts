import { isDeepStrictEqual } from 'node:util';
import { verifyReceipt } from '../../src/client/index.js';
import type { Host } from './host.js';
import type { World } from './world.js';

/** A confirmed change has a receipt, which holds against everyone's true fingerprint and says what the reply does. */
export function judgeReceipt(world: World, home: Host, { receipt, partners }) {
  const { ledger } = world;
  if (!receipt) return ledger.violate('receipt', `${home.org} gave none`);
  const signers = receipt.partners.filter(({ signed }) => signed).map(({ org }) => world.host(org).anchor);
  try {
    const found = verifyReceipt(receipt, {
      fingerprint: home.anchor.fingerprint,
      partners: Object.fromEntries(signers.map(({ org, fingerprint }) => [org, fingerprint])),
    });
    for (const { state } of found.partners) ledger.count(`receipt with a partner ${state}`);
    const said = found.partners.map(({ org, state }) => ({
      org,
      state: state === 'signed' ? 'acknowledged' : state,
    }));
    if (!isDeepStrictEqual(said, partners))
      ledger.violate('receipt', `${JSON.stringify(said)} is not in the reply`);
  } catch (error) {
    ledger.violate('receipt', `${home.org}: ${error.message}`);
  }
}
