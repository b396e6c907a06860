/** Many nodes in one process, each with its own store and port. */
import { join } from 'node:path';
import { createNode } from '../../dist/index.js';
import type { Served } from './rig.js';

export interface Crowd {
  folder: string;
  count: number;
  adminToken: string;
}

process.once('message', async ({ folder, count, adminToken }: Crowd) => {
  const anchors: Served['anchor'][] = [];
  for (let index = 0; index < count; index++) {
    const org = `partner${index}.example`;
    const { url, fingerprint } = await createNode({ org, data: join(folder, org), port: 0, adminToken });
    anchors.push({ org, url, fingerprint });
  }
  process.send?.(anchors);
});
