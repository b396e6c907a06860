import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { TestContext } from 'vitest';
import { findProgram, needs } from '../support/needs.js';
import { tempFolder } from '../support/nodes.js';

function openFolder(context: TestContext) {
  const openssl = needs(context, 'openssl', findProgram('openssl'));
  const folder = tempFolder();
  const request = (flags: string) => {
    const common = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2';
    execFileSync(openssl, `${common} ${flags}`.split(' '), { cwd: folder, stdio: 'pipe' });
  };
  return { folder, request };
}

/** A private CA, and a certificate from it for `names`. The files are `cert.pem` and `key.pem` in `folder`. */
export function issueCertificate(context: TestContext, names = 'IP:127.0.0.1') {
  const { folder, request } = openFolder(context);
  request('-subj /CN=ca -keyout ca-key.pem -out ca.pem');
  request(
    '-subj /CN=node -keyout key.pem -out cert.pem -CA ca.pem -CAkey ca-key.pem ' +
      `-addext basicConstraints=CA:FALSE -addext subjectAltName=${names}`,
  );
  const [ca, cert, key] = ['ca', 'cert', 'key'].map((name) =>
    readFileSync(join(folder, `${name}.pem`), 'utf8'),
  );
  return { folder, ca, tls: { cert, key } };
}

/** A CA named `root`, and a way to issue certificates under it. Each is `NAME.pem`, with its key in `NAME.key`. */
export function startAuthority(context: TestContext) {
  const { folder, request } = openFolder(context);
  const path = (name: string, kind = 'pem') => join(folder, `${name}.${kind}`);
  const read = (name: string, kind = 'pem') => readFileSync(path(name, kind), 'utf8');
  const make = (name: string, flags: string, subject = name) =>
    request(`-subj /CN=${subject} -keyout ${name}.key -out ${name}.pem ${flags}`);
  const under = (issuer: string) => `-CA ${issuer}.pem -CAkey ${issuer}.key`;
  const signs = '-addext keyUsage=keyCertSign';
  make('root', signs);
  return {
    path,
    read,
    addCa: (name: string, subject = name) => make(name, `${under('root')} ${signs}`, subject),
    /** The server sends its issuer's certificate after its own. */
    addServer(name: string, issuer: string, names = 'IP:127.0.0.1') {
      make(name, `${under(issuer)} -addext basicConstraints=CA:FALSE -addext subjectAltName=${names}`);
      return { cert: read(name) + read(issuer), key: read(name, 'key') };
    },
  };
}
