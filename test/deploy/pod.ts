/** Does for one container of a pod what a kubelet would. Only its addresses and ports are changed. */
import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { secretVolume, serviceLinks } from '../support/kubernetes.js';
import { freePort } from '../support/mongod.js';
import { tempFolder } from '../support/nodes.js';
import { giveToGroup, newVolume, startContainer } from './container.js';
import { IMAGE } from './image.js';

export interface Cluster {
  /** The contents of each Secret and ConfigMap, by name. */
  objects: Record<string, Record<string, string>>;
  /** The folder of the pod's claim. */
  claim?: string;
  /** What stands in for each address that the manifest names. */
  addresses?: Record<string, string>;
}

/** The files of a volume that Kubernetes fills, and their mode. */
function contentsOf({ secret, configMap, projected }, { objects }: Cluster) {
  if (configMap) return { files: objects[configMap.name], mode: 0o644 };
  if (secret) return { files: objects[secret.secretName], mode: secret.defaultMode };
  const files = projected.sources.flatMap(({ secret: { name, items } }) =>
    items.map(({ key, path }) => [path, objects[name][key]]),
  );
  return { files: Object.fromEntries(files), mode: projected.defaultMode };
}

export async function startPod(workload, cluster: Cluster) {
  const { containers, volumes, securityContext, enableServiceLinks = true } = workload.spec.template.spec;
  const { runAsUser: user, runAsGroup: group, fsGroup } = securityContext;
  const container = containers.find(({ image }) => /\/agent-registry[:@]/.test(image));

  const folders: Record<string, string> = {};
  for (const { metadata } of workload.spec.volumeClaimTemplates ?? []) folders[metadata.name] = cluster.claim;
  const syncVolumes = () => {
    for (const volume of volumes) {
      if (volume.persistentVolumeClaim) folders[volume.name] = cluster.claim;
      else if (volume.emptyDir) folders[volume.name] ??= newVolume(fsGroup);
      else {
        const { files, mode } = contentsOf(volume, cluster);
        folders[volume.name] = secretVolume(folders[volume.name] ?? tempFolder(), files, mode);
        giveToGroup(folders[volume.name], { group: fsGroup, writable: false });
      }
    }
  };
  syncVolumes();
  const mounts = container.volumeMounts.map(({ name, mountPath, subPath = '', readOnly }) => ({
    source: fs.realpathSync(join(folders[name], subPath)),
    target: mountPath,
    readOnly,
  }));

  const words = { ...cluster.addresses, '0.0.0.0': '127.0.0.1' };
  for (const { containerPort } of container.ports) words[containerPort] = `${await freePort()}`;
  const any = new RegExp(Object.keys(words).join('|').replaceAll('.', '\\.'), 'g');
  const translate = (text: string) => text.replace(any, (word) => words[word]);
  const variables = {
    ...IMAGE.environment,
    ...(enableServiceLinks && serviceLinks('agent-registry', 'agent-registry-guard')),
    ...Object.fromEntries(container.env.map(({ name, value }) => [name, value])),
  };
  const env = Object.fromEntries(
    Object.entries<string>(variables).map(([name, value]) => [name, translate(value)]),
  );
  const start = (args: string[]) =>
    startContainer([...IMAGE.entrypoint, ...args], { mounts, env, user, group });

  const main = start(container.args.map(translate));
  const url = (port = 'http') =>
    `http://127.0.0.1:${words[container.ports.find(({ name }) => name === port).containerPort]}`;
  const probe = (kind: 'startup' | 'liveness' | 'readiness') => {
    const { port, path } = container[`${kind}Probe`].httpGet;
    return fetch(url(port) + path, { headers: { connection: 'close' } }).then(
      ({ status }) => status,
      () => undefined,
    );
  };
  const ready = async () => {
    const settled = async () => main.child.exitCode !== null || (await probe('readiness')) === 200;
    await expect.poll(settled, { timeout: 90_000, interval: 100 }).toBe(true);
    if (main.child.exitCode !== null) throw new Error(`The pod ended: ${(await main.ended).stderr}`);
  };
  /** `kubectl exec POD -- agent-registry … --json` */
  const exec = async (line: string) => {
    const { code, stdout, stderr } = await start([...line.split(' '), '--json']).ended;
    if (code !== 0) throw new Error(`${line} exited with ${code}: ${stderr}`);
    return JSON.parse(stdout);
  };
  return { ...main, url, probe, ready, exec, syncVolumes };
}
