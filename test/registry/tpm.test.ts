/** The recipe in docs/governance.md, with tpm2-tools and an swtpm of the test's own. */
import { chmodSync, existsSync, readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { MAIN, Workspace } from '../cli/harness.js';
import { blocksOf } from '../docs/markdown.js';
import { findProgram, needs } from '../support/needs.js';

const workspace = new Workspace();
const blocks = blocksOf(readFileSync('docs/governance.md', 'utf8'))
  .map(({ text }) => text)
  .filter((text) => text.includes('tpm2_'));

it('binds a key in a TPM, and then rotates only with it', { timeout: 180_000 }, async (context) => {
  const swtpm = needs(context, 'swtpm', findProgram('swtpm'));
  needs(context, 'tpm2-tools', findProgram('tpm2_send'));
  const socket = workspace.path('tpm');
  workspace.spawn(swtpm, [
    ...[
      'socket',
      '--tpm2',
      '--tpmstate',
      `dir=${workspace.folder}`,
      '--flags',
      'not-need-init,startup-clear',
    ],
    ...['--server', `type=unixio,path=${socket}`, '--ctrl', `type=unixio,path=${socket}.ctrl`],
  ]);
  const { admin } = await workspace.serve('--org acme.example');
  await expect.poll(() => existsSync(socket) && existsSync(`${socket}.ctrl`)).toBe(true);
  await admin.register({ agent_id: 'bot', owner: 'platform' }, { key: workspace.key('bot.pem') });

  workspace.write('bin/agent-registry', `#!/bin/sh\nexec "${process.execPath}" "${MAIN}" "$@"\n`);
  chmodSync(workspace.path('bin/agent-registry'), 0o755);
  // With a TCTI named, the tools never fall back to a device.
  const env = {
    TPM2TOOLS_TCTI: `swtpm:path=${socket}`,
    PATH: `${workspace.path('bin')}:${process.env.PATH}`,
  };
  const shell = async (script: string, expected = 0) => {
    const { code, stdout, stderr } = await workspace.spawn('sh', ['-ec', script], env).ended;
    expect(code, stderr).toBe(expected);
    return stdout + stderr;
  };

  expect(blocks).toHaveLength(3);
  const [enrol, bind, rotate] = blocks;
  await shell(enrol);
  await shell(bind);
  const { hardware } = await admin.get('bot');
  await shell('tpm2_readpublic -c 0x81010003 -f der -o key.der');
  expect(hardware.public_key).toBe(
    `p256:${readFileSync(workspace.path('key.der')).subarray(-65).toString('hex')}`,
  );

  const copied = 'agent-registry rotate bot --key bot.pem --new-key copy.pem';
  expect(await shell(copied, 3)).toMatch(/TPM key. Give --hardware-sign /);
  expect(await shell(`${copied} --hardware-sign false`, 9)).toContain('ended with 1');
  await shell(rotate);
  expect(await admin.get('bot')).toMatchObject({ status: 'rotating', hardware });

  await shell(`
    agent-registry rotate bot --key bot-2.pem --complete
    agent-registry rotate bot --key bot-2.pem --new-key bot-3.pem \\
      --hardware-sign 'tpm2_sign -c 0x81010003 -g sha256 -f plain -o der.sig && cat der.sig'`);
  expect(await admin.get('bot')).toMatchObject({ revision: 5 });

  const again =
    'agent-registry hardware bind bot --key bot-3.pem --attestation-key ak.pub --token "$(cat data/admin-token)"';
  const unqualified = `
    tpm2_certify -c 0x81010003 -C 0x81010002 -g sha256 -o attest.bin -s attest.sig
    ${again} --public key.pub --attest attest.bin --attest-signature attest.sig`;
  expect(await shell(unqualified, 3)).toContain('another node, agent or revision');
  const exportable = `
    tpm2_flushcontext -t
    tpm2_create -C parent.ctx -G ecc256:ecdsa-sha256 -c loose.ctx -u loose.pub -a 'sensitivedataorigin|userwithauth|sign'
    tpm2_flushcontext -t
    tpm2_evictcontrol -c loose.ctx 0x81010004
    agent-registry hardware challenge bot --key-handle 0x81010004 --attestation-handle 0x81010002 --out loose.cmd
    tpm2_send -o loose.rsp < loose.cmd
    ${again} --public loose.pub --response loose.rsp`;
  expect(await shell(exportable, 2)).toContain('needs fixedTPM set, fixedParent set');

  await shell('agent-registry hardware retire ak.pub');
  expect(await shell('agent-registry hardware list')).toMatch(/build-host +sha256:\w+ +retired/);
  await shell('agent-registry audit verify');
});
