import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, type TestContext, test } from 'vitest';
import { MdnsReplies } from '../../src/interop/dns-sd/browse.js';
import { LOCAL_SERVICE, MOST_FOUND, readClaim, writeClaim } from '../../src/interop/dns-sd/records.js';
import { blocksOf } from '../docs/markdown.js';
import { tempFolder } from '../support/nodes.js';
import { type Host, newHost, program, startAvahi, twoHosts } from './dns-network.js';

const GLOBEX = {
  org: 'globex.example',
  url: 'https://registry.globex.example',
  fingerprint: `sha256:${'9c'.repeat(32)}`,
};
const TXT = writeClaim(GLOBEX);

function serve(host: Host, flags: string[], data = tempFolder()) {
  return host.cli('serve', '--json', '--mdns', '--org', 'acme.example', '--data', data, ...flags);
}

async function advertised(host: Host, ...flags: string[]) {
  const node = serve(host, flags);
  await node.prints('"local_url"');
  const { org, url, fingerprint } = JSON.parse(node.output().split('\n')[0] ?? '');
  return { ...node, claim: { org, url, fingerprint } };
}

async function discover(host: Host, ...args: string[]) {
  const { code, stdout, stderr } = await host.cli('discover', '--json', ...args).ended;
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return JSON.parse(stdout);
}

describe('records', () => {
  test('keys ignore case, and the first one counts', () => {
    expect(readClaim(['ORG=Initech.example', 'x=y', ...TXT])).toEqual({ ...GLOBEX, org: 'initech.example' });
  });

  test.for([
    'txtvers=2',
    'org',
    'org=\x1b[2Jacme.example',
    'fingerprint=sha256:9c',
    'url=file:///etc/hosts',
    'url=https://a:b@globex.example',
    'url=https://glo\nbex.example',
    'url=http://127.0.0.1:7420',
    'url=http://[::ffff:127.0.0.1]',
  ])('%j spoils a claim', (text) => {
    expect(readClaim([text, ...TXT])).toBeUndefined();
  });

  test('whatever is read is printable', () => {
    const start = fc.constantFrom('org=', 'url=https://a.example/', 'url=https://', 'fingerprint=');
    fc.assert(
      fc.property(start, fc.string({ unit: 'binary' }), (key, rest) => {
        expect(Object.values(readClaim([key + rest, ...TXT]) ?? {}).join('')).toMatch(/^[!-~]*$/);
      }),
    );
  });

  test('a URL too long for TXT is refused', () => {
    expect(() => writeClaim({ ...GLOBEX, url: `${GLOBEX.url}/${'a'.repeat(255)}` })).toThrow('255 bytes');
  });

  test('a browser asks for missing records, keeps rival claims, and heeds a goodbye', () => {
    const [heard, name] = [new MdnsReplies(), `one.${LOCAL_SERVICE}`];
    heard.add({ name: LOCAL_SERVICE, type: 'PTR', ttl: 120, data: name });
    expect(heard.questions()).toContainEqual({ name, type: 'TXT' });
    for (const data of [TXT, TXT, ['url=https://rival.example', ...TXT]])
      heard.add({ name, type: 'TXT', ttl: 120, data });
    expect(heard.findings().claims).toEqual([GLOBEX, { ...GLOBEX, url: 'https://rival.example' }]);
    heard.add({ name: LOCAL_SERVICE, type: 'PTR', ttl: 0, data: name });
    expect(heard.findings()).toEqual({ claims: [], ignored: 0, truncated: false });
  });

  test('a browser keeps a bounded number', () => {
    const heard = new MdnsReplies();
    for (let at = 0; at < 3 * MOST_FOUND; at++)
      heard.add({ name: `n${at}.${LOCAL_SERVICE}`, type: 'TXT', ttl: 1, data: [`org=n${at}`, ...TXT] });
    expect(heard.findings()).toMatchObject({ claims: { length: MOST_FOUND }, truncated: true });
  });
});

describe('mDNS', () => {
  test('Avahi resolves a node and hears its goodbye, and discover finds what Avahi publishes', async (context) => {
    const [browse, publish] = [program(context, 'avahi-browse'), program(context, 'avahi-publish')];
    const [one, two] = await twoHosts(context);
    const [node] = await Promise.all([advertised(one, '--host', '192.0.2.1'), startAvahi(context, two)]);
    const browser = two.start(browse, '--parsable', '--resolve', '--no-db-lookup', '_agent-registry._tcp');
    await browser.prints(/^=;lan0;IPv4;acme-example-.*;192\.0\.2\.1;7420;.*\n/m);
    for (const text of writeClaim(node.claim)) expect(browser.output()).toContain(`"${text}"`);

    const offer = (name: string, txt: string[]) =>
      two.start(publish, '--service', name, '_agent-registry._tcp', '443', ...txt).prints('Established');
    await Promise.all([offer('Globex registry', TXT), offer('bad', ['org=\x1b[2J', ...TXT.slice(2)])]);
    const { stdout } = await one.cli('discover').ended;
    expect(stdout.split('\n').map((line) => line.split(/ {2,}/))).toEqual(
      expect.arrayContaining([Object.values(GLOBEX), Object.values(node.claim)]),
    );
    expect(stdout).toContain('invalid records: 1.');
    expect(stdout).toContain('No node was contacted, and finding one does not trust it.');
    for (const text of ['\x1b', 'peer add']) expect(stdout).not.toContain(text);

    node.child.kill('SIGTERM');
    await browser.prints(/^-;lan0;IPv4;acme-example-/m);
    expect((await node.ended).code).toBe(0);
  });

  test('a node outlives malformed packets and a link that goes down', async (context) => {
    const [one, two] = await twoHosts(context);
    const node = await advertised(one, '--host', '0.0.0.0', '--url', 'https://registry.acme.example');
    const sender = two.script(`
      const socket = require('node:dgram').createSocket('udp4').unref();
      const header = '000000000001000000000000';
      for (const hex of ['', '00', header, header + 'c00c00ff0001', header + '3f61', header + '0000ff0001', 'ff'.repeat(900)])
        socket.send(Buffer.from(hex, 'hex'), 5353, '192.0.2.1');`);
    expect((await sender.ended).code).toBe(0);
    expect(await discover(two, '--timeout', '2s')).toMatchObject({ nodes: [node.claim], trusted: false });

    one.ip('link set lan0 down');
    node.child.kill('SIGTERM');
    expect(await node.ended).toMatchObject({ code: 0, stderr: expect.stringContaining('mDNS socket error') });
  });

  test('serve refuses a loopback address, before it writes anything', async (context) => {
    const [host, data] = [await newHost(context), join(tempFolder(), 'data')];
    for (const flags of [[], ['--host', '0.0.0.0']]) {
      expect(await serve(host, flags, data).ended).toMatchObject({
        code: 9,
        stderr: expect.stringContaining('loopback'),
      });
    }
    expect(existsSync(data)).toBe(false);
    expect((await host.cli('discover').ended).stderr).toContain('other than loopback');
  });

  test('serve stops, and says why, if the port is taken', async (context) => {
    const [one] = await twoHosts(context);
    await one
      .script(`require('node:dgram').createSocket('udp4').bind(5353, () => console.log('bound'))`)
      .prints('bound');
    expect(await serve(one, ['--host', '192.0.2.1']).ended).toMatchObject({
      code: 9,
      stderr: expect.stringContaining('cannot use UDP port 5353'),
    });
  });
});

describe('ordinary DNS', () => {
  const SERVER = ['--dns-server', '127.0.0.1:5300'];

  async function withRecords(context: TestContext, records: string[]) {
    const host = await newHost(context);
    const flags = '--no-daemon --conf-file=/dev/null --no-resolv --no-hosts --port=5300 --local=/example/';
    await host.start(program(context, 'dnsmasq'), ...flags.split(' '), ...records).prints('started');
    return host;
  }

  function instance(label: string, domain: string, txt: string[]) {
    const service = `_agent-registry._tcp.${domain}`;
    return [`--ptr-record=${service},${label}.${service}`, `--txt-record=${label}.${service},${txt}`];
  }

  test('discover reads the records in the manual, skips bad ones, and bounds the rest', async (context) => {
    const manual = readFileSync('docs/federation.md', 'utf8');
    const zone = blocksOf(manual).find((block) => block.language === 'dns').text;
    const txt = [...zone.matchAll(/^ +"(\w+=.+)"/gm)].map(([, text = '']) => text);
    const host = await withRecords(context, [
      ...instance('main', 'globex.example', txt),
      ...instance('bad', 'globex.example', ['url=ftp://globex.example', ...TXT]),
      ...instance('main', 'initech.example', ['org=initech.example', ...TXT]),
      '--ptr-record=_agent-registry._tcp.globex.example,main._agent-registry._tcp.initech.example',
      ...instance('Main registry', 'spaces.example', TXT),
      ...Array.from({ length: 120 }, (_, at) =>
        instance(`n${at}`, 'big.example', [`org=n${at}`, ...TXT]),
      ).flat(),
    ]);
    expect(await discover(host, 'Globex.example.', ...SERVER)).toMatchObject({
      nodes: [{ org: GLOBEX.org, url: GLOBEX.url }],
      ignored: 2,
      trusted: false,
    });
    expect(await discover(host, 'big.example', ...SERVER)).toMatchObject({
      nodes: { length: MOST_FOUND },
      truncated: true,
    });
    expect(await discover(host, 'empty.example', ...SERVER)).toMatchObject({ nodes: [], ignored: 0 });
    // Some versions of Node's resolver cannot ask for such a name. It must not vanish uncounted.
    const spaced = await discover(host, 'spaces.example', ...SERVER);
    expect(spaced.nodes.length + spaced.ignored).toBe(1);
  });

  test('a silent server is an error, and so is bad input', async (context) => {
    const host = await newHost(context);
    await host
      .script(
        `require('node:dgram').createSocket('udp4').bind(5300, '127.0.0.1', () => console.log('bound'))`,
      )
      .prints('bound');
    const cases: [string[], number, string][] = [
      [['a.example', ...SERVER, '--timeout', '200ms'], 6, 'no answer within 200ms'],
      [['a.example', '--dns-server', '127.0.0.1:0'], 2, 'Use an IP address'],
      [['a b', ...SERVER], 2, 'not a domain'],
      [SERVER, 2, 'needs a domain'],
    ];
    await Promise.all(
      cases.map(async ([args, code, text]) => {
        const ended = await host.cli('discover', ...args).ended;
        expect(ended).toEqual({ code, stdout: '', stderr: expect.stringContaining(text) });
      }),
    );
  });
});
