/** Generates whichever secrets are missing. Usage: create-secrets.js MONGO_FOLDER DATA_FOLDER HOST:PORT... */
import { randomBytes } from 'node:crypto';
import { chownSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { DataFolder } from '../dist/node/data-folder.js';
import { ensureSecretFile } from '../dist/store/files.js';

/** The users of the mongo image and of ours. */
const [MONGODB, NODE] = [999, 1000];
const [mongoPath, dataPath, ...members] = process.argv.slice(2);

/** @returns {string} */
const newPassword = () => randomBytes(32).toString('hex');

/**
 * @param {string} path
 * @param {number} user
 */
function give(path, user) {
  if (process.getuid() === 0) chownSync(path, user, user);
}

const [keyFile, rootPassword] = [join(mongoPath, 'keyfile'), join(mongoPath, 'root-password')];
ensureSecretFile(keyFile, () => randomBytes(756).toString('base64'));
ensureSecretFile(rootPassword, newPassword);
give(keyFile, MONGODB);
give(rootPassword, NODE);

const folder = new DataFolder(dataPath);
// Once the node has started, a missing root is one that its operator has put somewhere safer.
if (!folder.holdsNode) folder.keys.firstKeys();
ensureSecretFile(join(folder.path, 'secrets.env'), () =>
  [
    `AGENT_REGISTRY_MONGODB=mongodb://registry:${newPassword()}@${members.join(',')}/registry?replicaSet=rs`,
    `AGENT_REGISTRY_TOKEN=${folder.ensureAdminToken()}`,
    '',
  ].join('\n'),
);
for (const name of ['.', ...readdirSync(folder.path, { recursive: true })])
  give(join(folder.path, name), NODE);
console.log('The secrets are in place.');
