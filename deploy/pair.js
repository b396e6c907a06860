/** Pairs two nodes whose data folders it can read. Usage: pair.js REPLICAS_URL FOLDER OTHER_URL FOLDER */
import { RegistryClient } from '../dist/client/index.js';
import { DataFolder } from '../dist/node/data-folder.js';
import { retry } from './retry.js';

/**
 * @param {string} url
 * @param {string} path
 */
async function reach(url, path) {
  const folder = new DataFolder(path);
  const admin = new RegistryClient({ url, token: folder.readAdminToken() });
  return { folder, admin, anchor: await admin.anchor() };
}

const [replicasUrl, replicasPath, otherUrl, otherPath] = process.argv.slice(2);
const [replicas, other] = await Promise.all([reach(replicasUrl, replicasPath), reach(otherUrl, otherPath)]);
// Replicas cannot write this mark themselves. Without it, a lost database would let the keys start a second log.
replicas.folder.markShared();

const sides = [
  { admin: replicas.admin, peer: other.anchor },
  { admin: other.admin, peer: replicas.anchor },
];
let isNew = false;
for (const { admin, peer } of sides) {
  // A known peer is left alone, so that another `up` never undoes a removal or a policy.
  await admin.peers.get(peer.org).catch((error) => {
    if (error.code !== 'peer_not_found') throw error;
    isNew = true;
    return admin.peers.add({ org: peer.org, url: peer.url, fingerprint: peer.fingerprint });
  });
}
for (const { admin, peer } of sides) {
  await retry(`pair with ${peer.org}`, async () => {
    const { state } = await admin.peers.get(peer.org);
    if (isNew && state !== 'trusted') throw new Error(`it is ${state}`);
    console.log(`${peer.org} is ${state}.`);
  });
}
