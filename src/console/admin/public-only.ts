/** The node would refuse a private key too, but by then it would have left this computer. */
export function publicOnly(key: string): string {
  if (/PRIVATE KEY|"(d|k|priv)"\s*:/.test(key))
    throw new Error('That holds a private key, so it was not sent. Paste the public key.');
  return key.trim();
}
