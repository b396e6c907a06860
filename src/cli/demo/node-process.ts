/** A real `agent-registry serve`, in a process of its own on loopback. */
import { readFileSync } from 'node:fs';
import { RegistryClient } from '../../client/index.js';
import { Child, MAIN } from './child.js';

export class NodeProcess {
  url = '';
  fingerprint = '';
  readonly child: Child;
  #token = '';

  constructor(
    readonly org: string,
    readonly data: string,
  ) {
    this.child = new Child(`The node of ${org}`);
  }

  get admin(): RegistryClient {
    return new RegistryClient({ url: this.url, token: this.#token });
  }

  /** The first start takes any free port. A later one takes the same again, where partners expect it. */
  async start(): Promise<void> {
    const port = this.url ? new URL(this.url).port : '0';
    const flags = ['--org', this.org, '--data', this.data, '--port', port, '--log-level', 'silent', '--json'];
    const banner = JSON.parse(await this.child.start([MAIN, 'serve', ...flags]));
    this.url = banner.url;
    this.fingerprint = banner.fingerprint;
    this.#token = readFileSync(banner.admin_token_path, 'utf8');
  }

  stop(): Promise<void> {
    return this.child.stop();
  }
}
