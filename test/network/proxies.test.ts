import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { USER_AGENT } from '../../src/core/version.js';
import { isExempt } from '../../src/network/no-proxy.js';
import { readProxies } from '../../src/network/proxies.js';

/** The Python client is held to the same. */
const { choices, exemptions, refused } = JSON.parse(readFileSync('test/vectors/proxies.json', 'utf8'));

it.each(choices)('with $env, $url goes through $proxy', ({ env, url, proxy }) => {
  expect(readProxies(env)(new URL(url))?.origin ?? null).toBe(proxy);
});

it.each(exemptions)('no_proxy=$no_proxy', ({ no_proxy, direct, proxied }) => {
  const proxyFor = readProxies({ all_proxy: 'proxy.test:3128', no_proxy });
  expect([...direct, ...proxied].filter((host) => !proxyFor(new URL(`http://${host}`)))).toEqual(direct);
});

it.each(refused)('refuses %s without showing it', (http_proxy) => {
  expect(() => readProxies({ http_proxy })(new URL('http://a.test'))).toThrow(
    /^The variable http_proxy (?!.*secret)/,
  );
});

it('gives back any password that is percent-encoded, and keeps it out of the address', () => {
  fc.assert(
    fc.property(fc.string({ unit: 'grapheme' }), (password) => {
      const proxyFor = readProxies({ http_proxy: `me:${encodeURIComponent(password)}@proxy.test:1` });
      expect(proxyFor(new URL('http://a.test'))).toEqual({
        origin: 'http://proxy.test:1',
        variable: 'http_proxy',
        credentials: { username: 'me', password },
      });
    }),
  );
});

it('reads any no_proxy, and an entry counts whatever is beside it', () => {
  const noise = fc.string({ unit: fc.constantFrom(...'[]:/%., 0129af', '::', '10.0.0.0') });
  fc.assert(
    fc.property(noise, fc.ipV4(), (text, address) => {
      expect(isExempt(new URL(`http://${address}`), `${text},${address}`)).toBe(true);
      expect(isExempt(new URL('http://b.test'), text)).toBe(false);
    }),
  );
});

it("names the package's version in the User-Agent", () => {
  const { name, version } = JSON.parse(readFileSync('package.json', 'utf8'));
  expect(USER_AGENT).toBe(`${name}/${version}`);
});
