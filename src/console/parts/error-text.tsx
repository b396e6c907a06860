import type { VNode } from 'preact';

/** The node's errors put a command between backticks. Any other backtick may be a user's own, and stays. */
const COMMAND = /`((?:agent-registry|--)[^`]*)`/;

export function ErrorText({ text }: { text: string }): VNode {
  return <>{text.split(COMMAND).map((part, at) => (at % 2 === 1 ? <code key={at}>{part}</code> : part))}</>;
}
