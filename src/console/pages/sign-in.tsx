import { Fragment, type VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { SignInOptions } from '../../client/sign-in/code-flow.js';
import type { SignInOffer } from '../../client/sign-in/issuer.js';
import type { Reply } from '../../core/api/operations.js';
import { messageOf } from '../../core/errors.js';
import icon from '../icon.svg';
import { useAction } from '../node/action.js';
import { connect } from '../node/api.js';
import { useVisible } from '../node/changes.js';
import { Field, submitting } from '../parts/fields.js';
import { Problem } from '../parts/frames.js';

export interface SignInActions {
  withToken(token: string): Promise<void>;
  /** Without an `issuer`, it is the one that has people. */
  withIssuer(issuer: string | undefined, options?: SignInOptions): Promise<void>;
}

interface SignInProps extends SignInActions {
  notice?: string;
  /** Given while somebody is signed in whom the node does not let in. */
  signOut?(): void;
}

export function SignIn({ notice, withToken, withIssuer, signOut }: SignInProps): VNode {
  const [token, setToken] = useState('');
  const [node, setNode] = useState<Partial<Reply<'whoami'>> & { error?: string }>({});
  const [issuers, setIssuers] = useState<SignInOffer[]>([]);
  const action = useAction();
  const visible = useVisible();
  useEffect(() => {
    document.title = 'Sign in · Agent Registry';
    if (!visible) return;
    const fail = (error: unknown): void => setNode((known) => ({ ...known, error: messageOf(error) }));
    connect()('whoami').then(setNode, fail);
    connect()('listSignIns').then((offered) => setIssuers(offered.issuers), fail);
  }, [visible]);
  return (
    <main class="sign-in">
      <form class="panel" onSubmit={submitting(() => action.run(() => withToken(token)))}>
        <img src={icon} alt="" width="40" height="40" />
        <h1>Sign in{node.org && ` to ${node.org}`}</h1>
        <Problem detail={action.error ?? notice ?? node.error} />
        {signOut && (
          <div class="waiting">
            <p class="note">You are still signed in. The console opens as soon as the node lets you in.</p>
            <button type="button" onClick={() => signOut()}>
              Sign out
            </button>
          </div>
        )}
        {issuers.map(({ id }) => (
          <Fragment key={id}>
            <button type="button" class="primary" onClick={() => action.run(() => withIssuer(id))}>
              Sign in with {id}
            </button>
            <button type="button" onClick={() => action.run(() => withIssuer(id, { anotherAccount: true }))}>
              Use another account{issuers.length > 1 && ` at ${id}`}
            </button>
          </Fragment>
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
          <button type="button" onClick={() => action.run(() => withToken(''))}>
            Read without a token
          </button>
        )}
      </form>
    </main>
  );
}
