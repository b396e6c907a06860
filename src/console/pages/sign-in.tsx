import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { SignInOffer } from '../../client/sign-in/issuer.js';
import type { Reply } from '../../core/api/operations.js';
import { messageOf } from '../../core/errors.js';
import icon from '../icon.svg';
import { useAction } from '../node/action.js';
import { connect } from '../node/api.js';
import { leaveFor } from '../node/issuer-sign-in.js';
import { Field, submitting } from '../parts/fields.js';
import { Problem } from '../parts/frames.js';

async function listIssuers(): Promise<SignInOffer[]> {
  return (await connect()('listSignIns')).issuers;
}

export function SignIn({ notice, enter }: { notice?: string; enter(token: string): Promise<void> }): VNode {
  const [token, setToken] = useState('');
  const [node, setNode] = useState<Partial<Reply<'whoami'>> & { error?: string }>({});
  const [issuers, setIssuers] = useState<SignInOffer[]>([]);
  const action = useAction();
  useEffect(() => {
    document.title = 'Sign in · Agent Registry';
    const fail = (error: unknown): void => setNode((known) => ({ ...known, error: messageOf(error) }));
    connect()('whoami').then(setNode, fail);
    listIssuers().then(setIssuers, fail);
  }, []);
  // Asked again, since an issuer that was down when the page loaded may be back.
  const signInWith = async (shown: SignInOffer): Promise<void> =>
    leaveFor((await listIssuers()).find(({ id }) => id === shown.id) ?? shown);
  return (
    <main class="sign-in">
      <form class="panel" onSubmit={submitting(() => action.run(() => enter(token)))}>
        <img src={icon} alt="" width="40" height="40" />
        <h1>Sign in{node.org && ` to ${node.org}`}</h1>
        <Problem detail={action.error ?? notice ?? node.error} />
        {issuers.map((issuer) => (
          <button
            key={issuer.id}
            type="button"
            class="primary"
            onClick={() => action.run(() => signInWith(issuer))}
          >
            Sign in with {issuer.id}
          </button>
        ))}
        {issuers.length > 0 && <p class="or note">or</p>}
        <Field
          label="Token"
          type="password"
          hint="The first admin token is in the file admin-token, in the node's data folder."
          required
          value={token}
          set={setToken}
        />
        <button type="submit" class={issuers.length > 0 ? undefined : 'primary'}>
          Sign in
        </button>
        {node.role && (
          <button type="button" onClick={() => action.run(() => enter(''))}>
            Read without a token
          </button>
        )}
      </form>
    </main>
  );
}
