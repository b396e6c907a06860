/** Values in the forms in which a kubelet supplies them. */
import { randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, renameSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** The variables that every pod gets for these Services. The addresses are loopback's, where nothing listens. */
export function serviceLinks(...services: string[]): Record<string, string> {
  const links = {
    SERVICE_HOST: '127.0.0.5',
    SERVICE_PORT: '1',
    SERVICE_PORT_HTTP: '1',
    PORT: 'tcp://127.0.0.5:1',
    PORT_1_TCP: 'tcp://127.0.0.5:1',
    PORT_1_TCP_PROTO: 'tcp',
    PORT_1_TCP_PORT: '1',
    PORT_1_TCP_ADDR: '127.0.0.5',
  };
  const named = (service: string) =>
    Object.entries(links).map(([name, value]) => [
      `${service.toUpperCase().replaceAll('-', '_')}_${name}`,
      value,
    ]);
  return Object.fromEntries(services.flatMap(named));
}

/** Fills or updates a Secret's volume: each file is a link through `..data`, which is replaced in one step. */
export function secretVolume(folder: string, files: Record<string, string>, mode = 0o440) {
  const version = `..${randomUUID()}`;
  mkdirSync(join(folder, version), { recursive: true });
  for (const [name, content] of Object.entries(files))
    writeFileSync(join(folder, version, name), content, { mode });
  symlinkSync(version, join(folder, '..data_tmp'));
  renameSync(join(folder, '..data_tmp'), join(folder, '..data'));
  for (const name of Object.keys(files))
    if (!existsSync(join(folder, name))) symlinkSync(`..data/${name}`, join(folder, name));
  return folder;
}
