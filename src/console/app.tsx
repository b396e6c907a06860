/** Two questions, in turn: who is signed in, and what role she has. */
import type { VNode } from 'preact';
import { useEffect, useLayoutEffect, useState } from 'preact/hooks';
import type { SignInOptions } from '../client/sign-in/code-flow.js';
import { messageOf } from '../core/errors.js';
import { dropDrafts } from './forms/drafts.js';
import { Account, type AccountNews, watchAccount } from './node/account.js';
import { connect } from './node/api.js';
import { finishSignIn, isBackFromIssuer, leaveFor } from './node/issuer-sign-in.js';
import { OperatorContext, useRole } from './node/operator.js';
import { Vault } from './node/vault.js';
import { AuthorizePage, isAuthorizing } from './pages/authorize.js';
import { SignIn, type SignInActions } from './pages/sign-in.js';
import { Shell } from './shell.js';

interface SignInState {
  account?: Account;
  notice?: string;
}

const REPLACED = 'A new sign-in has begun.';

async function resume(): Promise<SignInState> {
  try {
    return { account: isBackFromIssuer() ? await Account.start(await finishSignIn()) : Account.current() };
  } catch (error) {
    return { notice: messageOf(error) };
  }
}

export function App(): VNode | null {
  const [state, setState] = useState<SignInState>();
  useEffect(() => void resume().then(setState), []);

  const account = state?.account;
  useLayoutEffect(() => {
    if (!state) return;
    const follow = ({ ended }: AccountNews): void => {
      const current = Vault.current();
      if (current && current.id === account?.id) return;
      if (ended && !ended.cause) dropDrafts();
      if (account || ended?.cause) setState({ notice: ended?.cause });
      // Another tab has signed in. This page's security policy may be older than that issuer.
      if (current) location.reload();
    };
    follow({});
    return watchAccount(follow);
  }, [Boolean(state), account]);

  const complain = (error: unknown): void => setState((known) => ({ ...known, notice: messageOf(error) }));
  const signOut = async (cause?: string): Promise<void> =>
    account?.end(cause).catch((error) => {
      complain(`You are signed out here, but the refresh token is not revoked. ${messageOf(error)}`);
    });
  const actions: SignInActions = {
    async withToken(given) {
      const token = given.trim();
      // A mistyped token is not kept, and signs no other tab out.
      await connect({ bearer: async () => token || undefined })('whoami');
      void signOut(REPLACED);
      setState({ account: await Account.start({ token }) });
    },
    async withIssuer(issuer: string | undefined, options?: SignInOptions) {
      // Revoking later could end the new sign-in too, if the issuer counts both as one.
      await signOut(options?.anotherAccount ? undefined : REPLACED);
      await leaveFor(issuer, options).catch(complain);
    },
  };

  if (!state) return null;
  if (isAuthorizing()) return <AuthorizePage account={account} notice={state.notice} {...actions} />;
  if (!account) return <SignIn notice={state.notice} {...actions} />;
  return <SignedIn key={account.id} {...{ account, actions, signOut }} />;
}

interface SignedInProps {
  account: Account;
  actions: SignInActions;
  signOut(): void;
}

function SignedIn({ account, actions, signOut }: SignedInProps): VNode | null {
  const { operator, problem } = useRole(account);
  if (!operator) return problem ? <SignIn notice={problem} signOut={signOut} {...actions} /> : null;
  return (
    <OperatorContext.Provider value={operator}>
      <Shell
        signOut={signOut}
        switchAccount={(issuer) => actions.withIssuer(issuer, { anotherAccount: true })}
      />
    </OperatorContext.Provider>
  );
}
