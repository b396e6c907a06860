/** Entries of the log, as a person reads them. */
import type { VNode } from 'preact';
import { useOperator } from '../node/operator.js';
import { ReceiptDownload } from '../parts/receipt.js';
import { When } from '../parts/time.js';
import { Link, pathTo } from '../router.js';
import { Changes } from './changes.js';
import type { ListedEntry } from './entries.js';
import { LoggedPerson } from './person-name.js';
import { type SentenceLink, sentenceOf } from './sentences.js';

/** The changes that an auditor asks about after an incident. */
const TAKES_AWAY =
  /^(suspend|revoke|recover|here\.suspend|delegation\.revoke|grant\.remove|person\.(suspend|erase)|consent\.revoke|app\.remove)$/;

/** `bdi` keeps a name's own direction from reordering the sentence around it. */
function Named({ text, page, isPerson }: SentenceLink): VNode {
  const { may } = useOperator();
  if (isPerson) return <LoggedPerson id={text} />;
  if (!page || !may(page.needs)) return <bdi class="name">{text}</bdi>;
  return (
    <Link to={page.id === undefined ? page.section : pathTo(page.section, page.id)}>
      <bdi>{text}</bdi>
    </Link>
  );
}

export function Happening({ entry }: { entry: ListedEntry }): VNode {
  const { org } = useOperator();
  return (
    <>
      <p>{sentenceOf(entry, org).map((part) => (typeof part === 'string' ? part : <Named {...part} />))}.</p>
      <Changes entry={entry} />
      {entry.reason && (
        <small class="clamp">
          <q>{entry.reason}</q>
        </small>
      )}
      {TAKES_AWAY.test(entry.registry_action) && <ReceiptDownload of={{ seq: entry.seq }} brief />}
    </>
  );
}

/** The identity that the node verified. A name alone does not prove who acted. */
export function Verified({ entry: { authenticated_as, authority } }: { entry: ListedEntry }): VNode {
  return (
    <>
      <code>{authenticated_as}</code>
      {authority && ` as ${authority.role}`}
    </>
  );
}

export function Timeline({ entries }: { entries: ListedEntry[] }): VNode {
  return (
    <ol class="timeline">
      {entries.map((entry) => (
        <li key={entry.seq}>
          <div>
            <Happening entry={entry} />
            {entry.authenticated_as !== 'node' && (
              <small>
                <Verified entry={entry} />
              </small>
            )}
          </div>
          <When at={entry.timestamp} />
        </li>
      ))}
    </ol>
  );
}
