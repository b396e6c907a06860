/** Only a key that is read back from a file can sign, so no agent is registered with a key that nobody kept. */

import type { VNode } from 'preact';
import { useRef, useState } from 'preact/hooks';
import { fingerprintOf } from '../../core/crypto/public-key.js';
import { messageOf } from '../../core/errors.js';
import { Fingerprint } from '../federation/anchor.js';
import { download } from '../parts/download.js';
import { Labelled } from '../parts/fields.js';
import { Panel, Problem } from '../parts/frames.js';
import { type BrowserSigner, newKeyFile, readKeyFile } from './key-file.js';

interface KeyChoiceProps {
  fileName: string;
  signer: BrowserSigner | undefined;
  set(signer: BrowserSigner | undefined): void;
}

export function KeyChoice({ fileName, signer, set }: KeyChoiceProps): VNode {
  const input = useRef<HTMLInputElement>(null);
  const [made, setMade] = useState<{ fileName: string; publicKey: string }>();
  const [error, setError] = useState<string>();

  const forget = (): void => {
    set(undefined);
    setError(undefined);
  };
  const make = (): void => {
    const { pem, publicKey } = newKeyFile();
    download(fileName, 'application/x-pem-file', [pem]);
    setMade({ fileName, publicKey });
    if (input.current) input.current.value = '';
    forget();
  };
  const read = (file: File | undefined): void => {
    forget();
    if (file) readKeyFile(file).then(set, (cause) => setError(messageOf(cause)));
  };
  const isOther = made && signer && made.publicKey !== signer.publicKey;
  return (
    <Panel
      title="Its key"
      note="The private key stays in this browser and your file. The node gets the public half."
    >
      <ol class="key-steps">
        <li>
          <button type="button" onClick={make}>
            Make and save a key
          </button>
          <small role="status">
            {made ? (
              <>
                Look for {made.fileName} in your downloads. There is no other copy, so keep it safe and
                private.
              </>
            ) : (
              <>
                Skip this if you have one from <code>agent-registry keygen</code>.
              </>
            )}
          </small>
        </li>
        <li>
          <Labelled
            name="public_key"
            label="Choose the saved key file"
            hint="This proves that it is saved. The file is not uploaded."
          >
            {(ids) => (
              <input
                {...ids}
                ref={input}
                type="file"
                onChange={(event) => read(event.currentTarget.files?.[0])}
              />
            )}
          </Labelled>
        </li>
      </ol>
      <Problem detail={error} />
      {signer && (
        <p class={`notice ${isOther ? 'warn' : 'good'}`} role="status">
          {isOther ? 'This is not the key that you just made. It' : 'The key is saved, and'} has the
          fingerprint <Fingerprint of={fingerprintOf(signer.publicKey)} />
        </p>
      )}
    </Panel>
  );
}
