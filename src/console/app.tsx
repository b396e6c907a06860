import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { hasCode, messageOf } from '../core/errors.js';
import { dropDrafts } from './forms/drafts.js';
import {
  type OperatorCredential,
  rememberedCredential,
  sessionCredential,
  tokenCredential,
} from './node/credential.js';
import { finishSignIn, isBackFromIssuer } from './node/issuer-sign-in.js';
import { type Operator, OperatorContext, signIn } from './node/operator.js';
import { SignIn } from './pages/sign-in.js';
import { Shell } from './shell.js';

type SignInState = { operator: Operator; signOut(): void } | { notice?: string };

export function App(): VNode | null {
  const [state, setState] = useState<SignInState>();

  const enter = async (credential: OperatorCredential): Promise<void> => {
    let left = false;
    const signOut = (cause?: Error): void => {
      // Requests that were under way may be refused after the next person has signed in.
      if (left) return;
      left = true;
      if (!cause) dropDrafts();
      const signedOut = { notice: cause?.message };
      setState(signedOut);
      credential.end().catch((error) => {
        const notice = `You are signed out here, but the refresh token is not revoked. ${messageOf(error)}`;
        if (!cause) setState((current) => (current === signedOut ? { notice } : current));
      });
    };
    const show = (operator: Operator): void => {
      if (!left) setState({ operator, signOut: () => signOut() });
    };
    try {
      show(await signIn(credential, signOut, show));
    } catch (error) {
      // After an outage, a reload signs the same person in again.
      if (hasCode(error, 'invalid_token', 'forbidden')) credential.end().catch(() => {});
      throw error;
    }
  };

  useEffect(() => {
    const resume = async (): Promise<void> => {
      const credential = isBackFromIssuer()
        ? sessionCredential(await finishSignIn())
        : rememberedCredential();
      if (credential) await enter(credential);
      else setState({});
    };
    resume().catch((error) => setState({ notice: messageOf(error) }));
  }, []);

  if (!state) return null;
  if (!('operator' in state))
    return <SignIn notice={state.notice} enter={(token) => enter(tokenCredential(token))} />;
  return (
    <OperatorContext.Provider value={state.operator}>
      <Shell signOut={state.signOut} />
    </OperatorContext.Provider>
  );
}
