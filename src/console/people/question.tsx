/** What a person is shown before she lets an app act for her, and her two answers. */
import type { VNode } from 'preact';
import type { AuthorizationPreview } from '../../core/api/replies.js';
import { DAY, MINUTE } from '../../core/limits.js';
import { revealed } from '../../core/text/printable.js';
import { Chips } from '../parts/badges.js';
import { Facts } from '../parts/frames.js';
import { duration } from '../parts/time.js';
import { useArmed } from './arming.js';

const UNVERIFIED = {
  loopback: 'It runs on this device, where any program can use its name.',
  scheme: 'Any program on this device can claim its address.',
};

function lasting(ms: number): string {
  const days = Math.round(ms / DAY);
  return days > 1 ? `${days} days` : duration(Math.round(ms / MINUTE) * MINUTE, 2);
}

interface RequestFactsProps {
  preview: AuthorizationPreview;
  /** The node's time. */
  now: number;
}

export function RequestFacts({ preview, now }: RequestFactsProps): VNode {
  const { app, redirect, service, capabilities, rights, until } = preview;
  const usable = [...new Set(rights.map(({ capability }) => capability))];
  return (
    <>
      <Facts
        of={{
          App: (
            <>
              <span class="name">{app.id}</span>
              {app.client_id !== app.id && <small>{app.client_id}</small>}
            </>
          ),
          'Returns to': <span class="name">{revealed(redirect.host)}</span>,
          Service: (
            <>
              <span class="name">{revealed(service.name)}</span>
              <small>{revealed(service.url)}</small>
            </>
          ),
          'May use': (
            <>
              {usable.length > 0 ? <Chips of={usable} /> : 'Nothing yet'}
              <small>
                {usable.length > 0 ? 'And whatever' : 'Only what'} an admin later grants it for you within{' '}
                <Chips of={capabilities} />
              </small>
            </>
          ),
          For: (
            <>
              <time dateTime={until} title={until}>
                {lasting(Date.parse(until) - now)}
              </time>
              <small>You can end it sooner, on your page in this console.</small>
            </>
          ),
        }}
      />
      {redirect.kind !== 'web' && (
        <p class="notice warn">
          <strong>This app is unverified.</strong> {UNVERIFIED[redirect.kind]} Allow it only if you have just
          started this from {app.id} yourself.
        </p>
      )}
    </>
  );
}

export function Answers({ busy, answer }: { busy: boolean; answer(allow: boolean): void }): VNode {
  const armed = useArmed();
  return (
    <div class="answers">
      <button type="button" disabled={busy} onClick={() => answer(false)}>
        Deny
      </button>
      <button type="button" class="primary" disabled={busy || !armed} onClick={() => answer(true)}>
        Allow
      </button>
    </div>
  );
}
