/** A worker that runs the command line's own replay of the log, so that the page stays responsive. */
import '../jitless.js';
import { hasCode, messageOf } from '../../core/errors.js';
import { parseNote } from '../../core/log/checkpoint.js';
import { type LogReport, replayLog } from '../../log/replay.js';
import type { Store, Stored } from '../../store/store.js';
import { connect } from '../node/api.js';
import { entriesUpTo } from './entries.js';

export type Finding = { done: number; size: number } | { report: LogReport } | { error: string };

const tell = (finding: Finding): void => postMessage(finding);

/** A replay only appends, and reads records back by ID. */
function scratchStore(): Pick<Store, 'get' | 'append'> {
  const held = new Map<string, Stored>();
  return {
    get: async (kind, id) => held.get(`${kind}/${id}`),
    async append({ records }) {
      for (const { kind, id, json, version } of records) held.set(`${kind}/${id}`, { id, json, version });
      return true;
    },
  };
}

async function verify(token: string | undefined): Promise<LogReport> {
  const api = connect(token);
  // The cosigned checkpoint is fetched first, so that it cannot be the longer one.
  const cosigned = await api('getCheckpoint', { query: { cosigned: true } }).catch((error) =>
    hasCode(error, 'not_found') ? undefined : Promise.reject(error),
  );
  const latest = await api('getCheckpoint');
  const { fingerprint } = await api('getAnchor');
  const { size } = parseNote(latest);
  async function* lines(): AsyncGenerator<string> {
    for await (const entry of entriesUpTo(api, size)) yield JSON.stringify(entry);
  }
  return replayLog(lines(), scratchStore() as Store, {
    fingerprint,
    checkpoints: cosigned ? [latest, cosigned] : [latest],
    onProgress: (done) => tell({ done, size }),
  });
}

addEventListener('message', ({ data }: MessageEvent<{ token?: string }>) => {
  verify(data.token).then(
    (report) => tell({ report }),
    (error) => tell({ error: messageOf(error) }),
  );
});
