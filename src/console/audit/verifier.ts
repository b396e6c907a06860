/** A worker that runs the command line's own replay of the log, so that the page stays responsive. */
import '../jitless.js';
import { ignoring, messageOf } from '../../core/errors.js';
import { parseNote } from '../../core/log/checkpoint.js';
import { type LogReport, type ReplayTarget, replayLog } from '../../log/replay.js';
import type { Stored } from '../../store/store.js';
import { connect } from '../node/api.js';
import { entriesUpTo } from './entries.js';

export type VerifierMessage = { done: number; size: number } | { report: LogReport } | { error: string };

const tell = (finding: VerifierMessage): void => postMessage(finding);

/** A replay only appends, and reads records back by ID. */
function scratchStore(): ReplayTarget {
  const held = new Map<string, Stored>();
  return {
    get: async (kind, id) => held.get(`${kind}/${id}`),
    async append({ records }) {
      for (const { kind, id, json, version } of records) held.set(`${kind}/${id}`, { id, json, version });
      return true;
    },
  };
}

/** A long log may outlast a token, so the page, which renews it, is asked each time. */
function askForBearer(refused?: string): Promise<string | undefined> {
  const { port1, port2 } = new MessageChannel();
  return new Promise((resolve) => {
    port1.onmessage = ({ data }: MessageEvent<{ token?: string }>) => {
      port1.close();
      resolve(data.token);
    };
    postMessage({ refused }, { transfer: [port2] });
  });
}

async function verify(): Promise<LogReport> {
  const api = connect({ bearer: askForBearer });
  // The cosigned checkpoint is fetched first, so that it cannot be the longer one.
  const cosigned = await api('getCheckpoint', { query: { cosigned: true } }).catch(ignoring('not_found'));
  const latest = await api('getCheckpoint');
  const { fingerprint } = await api('getAnchor');
  const { size } = parseNote(latest);
  async function* lines(): AsyncGenerator<string> {
    for await (const entry of entriesUpTo(api, size)) yield JSON.stringify(entry);
  }
  return replayLog(lines(), scratchStore(), {
    fingerprint,
    checkpoints: cosigned ? [latest, cosigned] : [latest],
    onProgress: (done) => tell({ done, size }),
  });
}

verify().then(
  (report) => tell({ report }),
  (error) => tell({ error: messageOf(error) }),
);
